"""One rule's outcomes over many traces."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

from rsa_sim.engine.advice import excuse_for_early_end, opening
from rsa_sim.engine.assessment import Assessment, under_own_rules
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import counted
from rsa_sim.questions.audit.counting.keys import KeySet
from rsa_sim.questions.audit.examples import Example, Examples
from rsa_sim.questions.audit.history import History, Latest
from rsa_sim.questions.audit.tightest import Boundaries, Tightest
from rsa_sim.statistics.intervals import ALPHA, Interval, interval_of_draws

_OUTCOMES = ("kept", "untriggered", "broken", "unfinished", "timed_out", "interrupted", "unsure")
COUNT_FIELDS = (*_OUTCOMES, "too_short", "searched")
FIELDS = (*_OUTCOMES, "rate", "interval")
_FIGURES = ("required", "passes", "triggered_rate", "lapses", "lapse_steps", "margin")
ALL_FIELDS = (*FIELDS, *_FIGURES, "too_short", "searched", "undecided")
CHANGE_FIELDS = ("fixed", "still_failing", "newly_failing")

Standing = Literal["passes", "short", "undecided"]
_WORST_FIRST = ("short", "undecided", "passes")


class Decision(NamedTuple):
    """The first look of a run until decided that settled a rate."""

    episodes: int
    interval: Interval


class Rerun(NamedTuple):
    """A log's failing episode, as it was run again. Only a few keep their new `trace`."""

    position: int
    name: str
    logged_name: str
    trace: Trace | None


class Details:
    """What reports draw of one rule. Its name differs from its tally's if two rules share it."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.failures = Examples()
        self.history = History()
        self.latest = Latest()
        self.margins = History()  # The finite ones.
        self.least: list[tuple[float, Example]] = []
        self.boundaries: Boundaries | None = None  # With `tightest=`, if the rule uses the number.
        self.groups: dict[tuple[Any, ...], Tally] = {}  # With `by=`: those that have the rule.
        self.by: tuple[str, ...] = ()
        self.causes: list[str] = []  # Why the pass is withheld.
        # Each agent's own tally. A finished audit keeps them only if each must reach a rate.
        self.agents: dict[str | None, Tally] = {}
        self.searched_failures = 0
        self.unsure_interrupted = 0  # The unsure traces that were interrupted.
        self.cut_off = 0  # The lines of a log that were cut off. They are unsure, with no trace.
        self.repeats = 0  # The traces that count, and have the seed and steps of an earlier one.
        self.joints = KeySet()  # The PettingZoo episodes that count.
        self.further_agents = 0  # The traces that count, besides the first of each such episode.
        self.is_simulated = False  # Whether `simulate` ran some of the traces.
        self.looks = 0  # If a run until decided gave some of them, the most that it could take.
        self.decision: Decision | None = None
        # Where a log's failures were run again: the episodes of each of the `CHANGE_FIELDS`.
        self.changes: dict[str, list[Rerun]] | None = None

    @property
    def alpha(self) -> float:
        """The chance that the rule's interval misses its true rate. Looks share the usual one."""
        return ALPHA / max(1, self.looks)

    @property
    def worst(self) -> list[Example]:
        """The few traces with the least margins, from the least."""
        return [example for _, example in self.least]


class Tally:
    """One rule's outcomes over many traces. It is true if the rule `passes`.

    `kept`, `untriggered`, `broken`, `unfinished` and `unsure` count traces, and `timed_out` the
    unfinished ones that were truncated. Unsure traces do not hold: a value was missing, a line of
    the log was cut off, or the episode was interrupted while the rule still waited for something.

    The other traces are in no rate: those that were `interrupted` otherwise, or by closing the
    env, and broke nothing; those `too_short` to reach the rule's window; and those `searched`.

    `lapses` is the number of stretches of steps at fault, and `lapse_steps` their total length.
    `margin` is the least margin, and `required` the rate that the rule must reach, if it has them.
    `tightest` is what `audit(tightest=)` found, or None if the rule does not use that number.

    After `simulate(again=)`, `fixed` and `still_failing` split the episodes that the rule failed on
    in the log, and `newly_failing` counts the others that it fails on now.
    """

    def __init__(self, name: str, rule: Rule) -> None:
        self.name = name
        self.formula = rule.written
        self._details = Details(rule)
        self.kept = 0
        self.untriggered = 0
        self.broken = 0
        self.unfinished = 0
        self.timed_out = 0
        self.interrupted = 0
        self.lapses = 0
        self.lapse_steps = 0
        self.unsure = 0
        self.too_short = 0
        self.searched = 0
        self.required: float | None = None
        self.margin: float | None = None
        self.tightest: Tightest | None = None

    @property
    def rate(self) -> float | None:
        """The share of traces on which the rule holds; None if no trace counts."""
        return held_count(self) / judged_count(self) if judged_count(self) else None

    @property
    def triggered_rate(self) -> float | None:
        """The same share among the traces that set the rule off; None if there are none."""
        triggered = self.kept + failed_count(self)
        return self.kept / triggered if triggered else None

    @property
    def interval(self) -> Interval:
        """The rate's 95% Clopper-Pearson interval. The agents of one episode are one draw.

        In a run until decided it is wider, and is that of the first look which decided the rule.
        """
        details = self._details
        if details.decision:
            return details.decision.interval
        counts = held_count(self), failed_count(self), draw_count(self)
        return interval_of_draws(*counts, details.alpha)

    @property
    def fixed(self) -> int:
        return len(changed_episodes(self, "fixed"))

    @property
    def still_failing(self) -> int:
        return len(changed_episodes(self, "still_failing"))

    @property
    def newly_failing(self) -> int:
        return len(changed_episodes(self, "newly_failing"))

    @property
    def undecided(self) -> list[str]:
        """The causes for which the rule cannot pass, whatever its counts. Each has its remedy."""
        causes = list(self._details.causes)
        if not judged_count(self) and not self._details.changes:
            causes.append(why_none_counts(self))
        if (self.required or 1) < 1:
            causes += list(filter(None, map(repeats_cause, _judged_apart(self))))[:1]
        return causes

    @property
    def holds(self) -> bool:
        """Whether the rule failed on no trace, searched ones included, and is not `undecided`."""
        return not fails_somewhere(self) and not self.undecided

    @property
    def passes(self) -> bool:
        """Whether all of `interval` reaches the `required` rate, or with none, whether it `holds`.

        A rule with a required rate does not pass if no trace set it off. With `by=`, a rule
        passes only if it passes in every group. Of several agents, each must reach the rate.
        """
        return against_requirement(self) == "passes"

    @property
    def failures(self) -> list[Assessment]:
        """The assessments of the first ten and the last ten traces on which the rule fails.

        A group has only the first few, or none if the audit has hundreds of such examples already.
        """
        return [under_own_rules(trace) for _, trace in self._details.failures.all()]

    def __bool__(self) -> bool:
        return self.passes

    def __repr__(self) -> str:
        counts = ", ".join(f"{getattr(self, f):,} {f}" for f in COUNT_FIELDS if getattr(self, f))
        return f"<Tally {self.name}: {counts}>"


def details_of(tally: Tally) -> Details:
    return tally._details  # noqa: SLF001


def changed_episodes(tally: Tally, change: str) -> list[Rerun]:
    """The episodes that one of the `CHANGE_FIELDS` counts."""
    return (details_of(tally).changes or {}).get(change, [])


def held_count(tally: Tally) -> int:
    return tally.kept + tally.untriggered


def failed_count(tally: Tally) -> int:
    return tally.broken + tally.unfinished + tally.unsure


def fails_somewhere(tally: Tally) -> bool:
    """Whether the rule fails on a trace that counts, or on one that a search chose."""
    return bool(failed_count(tally) or details_of(tally).searched_failures)


def judged_count(tally: Tally) -> int:
    return held_count(tally) + failed_count(tally)


def draw_count(tally: Tally) -> int:
    """How many independent draws the traces that count are."""
    return judged_count(tally) - details_of(tally).further_agents


def why_none_counts(tally: Tally) -> str:
    """The cause and its remedy, for a tally in which no trace counts."""
    rule = details_of(tally).rule
    kinds = [
        (tally.interrupted, "was interrupted", "let the episodes run to their end"),
        (tally.too_short, f"ended before {opening(rule)}", excuse_for_early_end(rule)),
        (tally.searched, "was chosen by a search", "use episodes from simulate"),
    ]
    found = [(what, remedy) for count, what, remedy in kinds if count]
    if not found:
        return "no trace counts for it"
    return f"no trace counts, as each {' or '.join(what for what, _ in found)}; {found[0][1]}"


def repeats_cause(tally: Tally) -> str | None:
    """Why the interval is too narrow, if it is. A few seeds may be the same by chance."""
    repeats = details_of(tally).repeats
    if 10 * repeats <= judged_count(tally):
        return None
    return (
        f"an earlier episode's reset seed and steps come again in {repeats:,} of "
        f"{counted(judged_count(tally), 'episode')}, so the interval is too narrow; give each "
        "episode its own seed, or seed only the first reset"
    )


def _judged_apart(tally: Tally) -> list[Tally]:
    """The parts that must each pass: its groups and their agents, or else the tally itself."""
    groups = details_of(tally).groups.values() or [tally]
    return [part for group in groups for part in details_of(group).agents.values() or [group]]


def boundaries_by_group(tally: Tally) -> list[Boundaries]:
    """Those of each part that must pass."""
    return list(filter(None, (details_of(part).boundaries for part in _judged_apart(tally))))


def _distance(tally: Tally) -> tuple[int, float, float]:
    """It is least for the tally that is furthest from passing."""
    standing = _WORST_FIRST.index(against_requirement(tally))
    if details_of(tally).changes:
        return standing, -details_of(tally).searched_failures, 0
    return standing, 1 if tally.rate is None else tally.rate, tally.interval[0]


def worst_group(tally: Tally) -> tuple[tuple[Any, ...], Tally]:
    """The key and the tally of the group that is furthest from passing."""
    return min(details_of(tally).groups.items(), key=lambda item: _distance(item[1]))


def deciding_agent(tally: Tally) -> tuple[str | None, Tally] | None:
    """The agent that is furthest from the required rate, unless all together stand worse."""
    agents = details_of(tally).agents
    if not agents:
        return None
    agent = min(agents, key=lambda agent: _distance(agents[agent]))
    if _WORST_FIRST.index(_own_standing(tally)) < _distance(agents[agent])[0]:
        return None
    return agent, agents[agent]


def against_requirement(tally: Tally) -> Standing:
    """Whether the rule passes, falls short or is undecided, in its worst group and agent."""
    if details_of(tally).groups:
        return against_requirement(worst_group(tally)[1])
    agent = deciding_agent(tally)
    return _own_standing(agent[1] if agent else tally)


def _own_standing(tally: Tally) -> Standing:
    required = tally.required
    if required in (None, 1) and fails_somewhere(tally):
        return "short"
    if required and tally.triggered_rate is None:
        return "undecided"
    if required is not None and required < 1:
        low, high = tally.interval
        if low < required:
            return "short" if high < required else "undecided"
    return "undecided" if tally.undecided else "passes"
