"""Which branches to run: for the agent's chance along an episode, and for the latest rescue.

Nothing here runs a branch or knows an env. A method that needs results is a generator: it yields
a round of branches, and is sent their endings. So the choices never depend on the workers.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple, TypeVar

from rsa_sim.questions.what_if.result import HOLDS, Action, Chance, Rescue
from rsa_sim.statistics.intervals import ALPHA, Count
from rsa_sim.statistics.significance import fisher_greater

_CHANCE_STEPS = 12  # The evenly spaced steps at which the chance is estimated.
_CLOSER_STEPS = 8  # At least so many more may be added where it falls most.
_CANDIDATES = 3  # The most rescues that get the confirming test.
_SAME_BRANCHES = 20  # So many equal branches show that redrawing changes nothing.
_LEAST_SAMPLES = 10  # The redrawn branches that screen or confirm a rescue.
_MOST_SCREENED = 50
_FIRST_SCREENED = 3  # Every working rescue gets so many, and only the best get the rest.
_STEPS_BEYOND = 4  # Bisection can miss a slightly later rescue.
_USUAL_SAMPLES = 20
_RESCUE_BRANCHES = 500  # The most for finding rescues, with the usual samples.

# Branches of a long episode are slow. So unless the user gives `samples`, fewer of them are run.
_LONG_EPISODE = 50  # In steps to the failure.
_FEW_SAMPLES = 4  # For a chance that is not at an end of the fall, and for screening.
_FEW_CLOSER_STEPS = 2
_EARLY_ALPHA = 0.001  # The part of a candidate's error rate that is spent on half of its branches.

Use = Literal["own", "chance", "sameness", "screening", "confirmation"]


class Branch(NamedTuple):
    """The agent acts from `step`, after `action` has been held for `steps` steps.

    With the use "own" it keeps the episode's own randomness. Any other branch is redrawn, with a
    seed that comes from all its fields. With `is_logged` the logged actions go on to their end.
    """

    step: int
    action: Action | None = None
    steps: int = 0
    use: Use = "own"
    number: int = 0
    is_logged: bool = False


class Ending(NamedTuple):
    """How a branch went."""

    holds: bool
    fingerprint: int  # Of all that happened.
    has_drawn: bool = False  # Whether a random number was drawn after the branch's step.


class _Candidate(NamedTuple):
    """A rescue that works under the episode's own randomness, and its counts in screening."""

    branch: Branch
    kept: int
    alone: int


class Found(NamedTuple):
    """What all the branches showed."""

    chance: list[Chance]
    rescue: Rescue | None
    is_random: bool
    tried: dict[int, list[int]]  # The steps at which rescues were tried, and the holds at each.
    working: int  # How many of them kept the rule under the episode's own randomness.
    branches: int


_T = TypeVar("_T")
_Rounds = Generator[list[Branch], list[Ending], _T]


class _RedrawingMatters(Exception):  # noqa: N818
    pass


class BranchChooser:
    """Run `branches` and `report` their endings, until `found` is set.

    Args:
        actions_at: Gives the actions to try at a step.
        failure: The step at which the rule fails.
        samples: How many redrawn branches each chance is estimated from. With None, that is
            chosen here.
        steps: Where to estimate it. With None, that is chosen here.
    """

    def __init__(
        self,
        actions_at: Callable[[int], Sequence[Action]],
        failure: int,
        samples: int | None,
        steps: Sequence[int] | None = None,
    ) -> None:
        self._is_sparing = samples is None and failure > _LONG_EPISODE
        samples = samples or _USUAL_SAMPLES
        self._actions_at = actions_at
        self._failure = failure
        self._samples = samples
        self._steps = steps
        self._confirming = max(samples, _LEAST_SAMPLES)
        self._screening = min(max(samples // 2, _LEAST_SAMPLES), _MOST_SCREENED)
        closer = max(_CLOSER_STEPS, (failure // (_CHANCE_STEPS - 1)).bit_length())
        self._most_points = len(steps) if steps else _CHANCE_STEPS + closer
        self._reserved = 2 * _CANDIDATES * self._confirming
        for_rescues = _RESCUE_BRANCHES * self._screening // _LEAST_SAMPLES
        self.budget = self._most_points * samples + for_rescues + self._reserved
        if self._is_sparing:
            self._screening = _FEW_SAMPLES
        self._spent = 0
        self._rounds = self._all_rounds()
        self.branches = next(self._rounds)
        self.found: Found | None = None

    def report(self, endings: list[Ending]) -> None:
        """Take the endings of `branches`, in their order, and choose the next ones."""
        self._spent += len(endings)
        try:
            self.branches = self._rounds.send(endings)
        except StopIteration as stop:
            self.found = stop.value

    def _all_rounds(self) -> _Rounds[Found]:
        """Assume that redrawing changes nothing, and start again as soon as a branch differs."""
        try:
            yield from self._only_ending(Branch(0, is_logged=True))
            yield from self._only_ending(Branch(0), is_thorough=True)
            return (yield from self._examine(is_random=False))
        except _RedrawingMatters:
            return (yield from self._examine(is_random=True))

    def _examine(self, is_random: bool) -> _Rounds[Found]:
        self._is_random = is_random
        earlier = self._spent
        self._spent = 0
        self._tried: dict[int, set[int]] = {}
        self._alone: dict[int, int] = {}
        self._candidates: list[_Candidate] = []
        self._unconfirmed = 0
        self._working = 0
        chance = yield from self._chance()
        rescue = yield from self._rescue(chance)
        tried = {step: sorted(holds) for step, holds in sorted(self._tried.items())}
        return Found(chance, rescue, is_random, tried, self._working, earlier + self._spent)

    def _kept(self, branches: Sequence[Branch], use: Use, numbers: range) -> _Rounds[list[int]]:
        """For each branch, how many of its redrawn copies keep the rule."""
        if not branches:
            return []
        endings = yield [b._replace(use=use, number=n) for b in branches for n in numbers]
        starts = range(0, len(endings), len(numbers))
        return [sum(end.holds for end in endings[n : n + len(numbers)]) for n in starts]

    def _only_ending(self, branch: Branch, is_thorough: bool = False) -> _Rounds[bool]:
        """Whether the rule holds, where redrawing is thought to change nothing."""
        redrawn = [branch._replace(use="sameness", number=n) for n in range(_SAME_BRANCHES)]
        own, first = yield [branch, redrawn[0]]
        endings = [first]
        if first.fingerprint == own.fingerprint and (first.has_drawn or is_thorough):
            endings = yield redrawn[1:]
        if any(ending.fingerprint != own.fingerprint for ending in endings):
            raise _RedrawingMatters
        return own.holds

    def _chance(self) -> _Rounds[list[Chance]]:
        """At evenly spaced steps, and then in the middle of the greatest fall, again and again."""
        spaced = {round(n * self._failure / (_CHANCE_STEPS - 1)) for n in range(_CHANCE_STEPS)}
        if self._is_sparing and self._is_random and not self._steps:
            return (yield from self._sparing_chance(sorted(spaced)))
        points = yield from self._chance_at(sorted(set(self._steps or spaced)))
        while not self._steps and 1 < len(points) < self._most_points:
            high, low = _greatest_fall(points)
            if high.kept <= low.kept or low.step - high.step == 1:
                break
            points += yield from self._chance_at([(high.step + low.step) // 2])
            points.sort()
        return points

    def _sparing_chance(self, steps: list[int]) -> _Rounds[list[Chance]]:
        """A few branches at each step, and all samples only at the two ends of the main fall."""
        few = range(_FEW_SAMPLES)
        counts = yield from self._kept(list(map(Branch, steps)), "chance", few)
        kept = dict(zip(steps, counts, strict=True))
        for _ in range(_FEW_CLOSER_STEPS):
            if split := _main_fall(kept):
                middle = (split[0][-1] + split[1][0]) // 2
                (kept[middle],) = yield from self._kept([Branch(middle)], "chance", few)
        samples = dict.fromkeys(kept, _FEW_SAMPLES)
        if split := _main_fall(kept):
            high = max(reversed(split[0]), key=kept.__getitem__)
            low = min(split[1], key=kept.__getitem__)
            is_large = 2 * (kept[high] - kept[low]) > _FEW_SAMPLES
            ends = [step for step in (high, low) if is_large and step < self._failure]
            rest = range(_FEW_SAMPLES, self._samples)
            counts = yield from self._kept(list(map(Branch, ends)), "chance", rest)
            for step, more in zip(ends, counts, strict=True):
                kept[step] += more
                samples[step] = self._samples
        # A step's first branches decide whether it gets the rest, so both intervals must hold.
        return [Chance.sampled(step, kept[step], samples[step], ALPHA / 2) for step in sorted(kept)]

    def _chance_at(self, steps: list[int]) -> _Rounds[list[Chance]]:
        if self._is_random:
            counts = yield from self._kept(list(map(Branch, steps)), "chance", range(self._samples))
            pairs = zip(steps, counts, strict=True)
            return [Chance.sampled(step, kept, self._samples) for step, kept in pairs]
        points = []
        for step in steps:
            holds = yield from self._only_ending(Branch(step))
            points.append(Chance.yes_or_no(step, holds))
        return points

    def _rescue(self, chance: list[Chance]) -> _Rounds[Rescue | None]:
        while self._unconfirmed < _CANDIDATES:
            candidate = yield from self._latest(chance)
            if candidate is None:
                break
            branch = candidate.branch
            if not self._is_random:
                yield from self._only_ending(branch, is_thorough=True)
                holds_alone = yield from self._only_ending(Branch(branch.step))
                return Rescue(branch.step, branch.action, branch.steps, 1, 1, int(holds_alone))
            if rescue := (yield from self._confirmed(branch)):
                return rescue
            self._unconfirmed += 1
            # Another candidate at this step would meet the same branches of the agent alone.
            self._candidates = [c for c in self._candidates if c.branch.step != branch.step]
        return None

    def _confirmed(self, branch: Branch) -> _Rounds[Rescue | None]:
        """Test a candidate against the agent alone, on branches that did not help to choose it."""
        looks = {self._confirming: ALPHA / _CANDIDATES}
        if self._is_sparing:
            looks = {self._confirming // 2: _EARLY_ALPHA} | looks
            looks[self._confirming] -= _EARLY_ALPHA
        pair = [branch, Branch(branch.step)]
        kept = alone = done = 0
        for count, alpha in looks.items():
            more = yield from self._kept(pair, "confirmation", range(done, count))
            kept += more[0]
            alone += more[1]
            done = count
            if 2 * kept >= count and _is_better(kept, alone, count, alpha):
                return Rescue(branch.step, branch.action, branch.steps, kept, count, alone)
        return None

    def _latest(self, chance: list[Chance]) -> _Rounds[_Candidate | None]:
        """Go back from the failure to a first candidate, bisect, and then look beyond it."""
        enough = self._spent + self._left() * 2 // 3
        for step, holds in self._order(chance):
            if self._best() or self._spent >= enough:
                break
            yield from self._try(step, holds)
        if not self._best():
            return None
        high = min((step for step in self._tried if step > self._best_step()), default=0)
        while high - self._best_step() > 1:
            middle = (self._best_step() + high) // 2
            yield from self._try(middle)
            if self._best_step() < middle:
                high = middle
        start = self._best_step()
        tries_all = self._cost(start, self._failure - start) * len(HOLDS) <= self._left()
        beyond = 1 if self._is_sparing and self._is_random else _STEPS_BEYOND
        for step in range(start, self._failure):
            if (tries_all and beyond > 1) or step <= self._best_step() + beyond:
                yield from self._try(step)
        return self._best()

    def _order(self, chance: list[Chance]) -> Iterator[tuple[int, Sequence[int]]]:
        """The steps to try, each with its lengths of hold. The likeliest come first."""
        failure = self._failure
        # Long holds that follow each other cover every step, if the budget allows so many.
        stride = max(HOLDS[-1], 3 * self._cost(0, failure) // max(1, self._left()))
        first: dict[int, Sequence[int]] = dict.fromkeys(range(0, failure, stride), HOLDS[-1:])
        first |= {failure - 2**n: HOLDS for n in range(failure.bit_length())}
        if len(chance) > 1:
            first[_greatest_fall(chance)[0].step] = HOLDS
        yield from sorted(((s, holds) for s, holds in first.items() if s < failure), reverse=True)
        if 2 * self._cost(0, failure) <= self._left():
            yield from ((step, HOLDS[:1]) for step in reversed(range(failure)))
        # Then steps ever closer together: those with the most factors of 2 come first.
        for back in sorted(range(1, failure + 1), key=lambda back: -(back & -back)):
            yield failure - back, HOLDS

    def _try(self, step: int, holds: Sequence[int] = HOLDS) -> _Rounds[None]:
        new = [steps for steps in holds if steps not in self._tried.get(step, ())]
        branches = [Branch(step, a, steps) for steps in new for a in self._actions_at(step)]
        if not branches or len(branches) > self._left():
            return
        self._tried.setdefault(step, set()).update(new)
        endings = yield branches
        working = [b for b, end in zip(branches, endings, strict=True) if end.holds]
        self._working += len(working)
        if not self._is_random:
            self._candidates += [_Candidate(branch, 1, 0) for branch in working]
        elif working:
            yield from self._screen(step, working)

    def _screen(self, step: int, working: list[Branch]) -> _Rounds[None]:
        """A few redrawn branches for each, and more for the two that do best."""
        count = self._screening
        if step not in self._alone:
            (self._alone[step],) = yield from self._kept([Branch(step)], "screening", range(count))
        if not self._is_promising(count, self._alone[step]):
            return
        if self._is_sparing:
            return (yield from self._screen_sparingly(working))
        early = yield from self._kept(working, "screening", range(_FIRST_SCREENED))
        ranked = sorted(zip(early, working, strict=True), key=lambda pair: -pair[0])
        for kept, branch in ranked[:2]:
            if 2 * kept > _FIRST_SCREENED:
                later = range(_FIRST_SCREENED, count)
                (more,) = yield from self._kept([branch], "screening", later)
                self._candidates.append(_Candidate(branch, kept + more, self._alone[step]))

    def _screen_sparingly(self, working: list[Branch]) -> _Rounds[None]:
        """One after the other, until one keeps the rule every time. A failure drops the others."""
        for branch in working:
            for number in range(self._screening):
                (kept,) = yield from self._kept([branch], "screening", range(number, number + 1))
                if not kept:
                    break
            else:
                self._candidates.append(
                    _Candidate(branch, self._screening, self._alone[branch.step])
                )
                return

    def _is_promising(self, kept: int, alone: int) -> bool:
        """Whether it is likely to be confirmed. Each candidate that was not raises the bar."""
        count = self._screening
        is_often = 10 * kept >= (7 + self._unconfirmed) * count
        return not self._is_random or (is_often and _is_better(2 * kept, 2 * alone, 2 * count))

    def _best(self) -> _Candidate | None:
        """The latest; then the one that did best, and then the shortest hold."""
        promising = (c for c in self._candidates if self._is_promising(c.kept, c.alone))
        return max(promising, key=lambda c: (c.branch.step, c.kept, -c.branch.steps), default=None)

    def _best_step(self) -> int:
        best = self._best()
        return best.branch.step if best else -1

    def _cost(self, step: int, steps: int) -> int:
        """About how many branches it takes to try one length of hold at so many steps."""
        return len(self._actions_at(step)) * steps

    def _left(self) -> int:
        return self.budget - self._reserved - self._spent


@cache
def _is_better(kept: int, alone: int, samples: int, alpha: float = ALPHA / _CANDIDATES) -> bool:
    return fisher_greater(Count(kept, samples), Count(alone, samples)) < alpha


def _main_fall(kept: dict[int, int]) -> tuple[list[int], list[int]] | None:
    """The steps before and after the split that best parts high counts from low ones."""
    steps = sorted(kept)
    mean = sum(kept.values()) / len(steps)
    excess = list(accumulate(kept[step] - mean for step in steps[:-1]))
    if max(excess) <= 0:
        return None
    split = excess.index(max(excess)) + 1
    return steps[:split], steps[split:]


def _greatest_fall(chance: list[Chance]) -> tuple[Chance, Chance]:
    return max(pairwise(chance), key=lambda two: two[0].rate - two[1].rate)
