"""`until_decided`: after which episodes to look, and what the looks so far have decided."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction
from math import ceil

from rsa_sim import limits
from rsa_sim.engine.trace_data import is_number
from rsa_sim.errors import RsaError, brief, counted, printable, shorten
from rsa_sim.files.scenario.vary import Vary
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.codes import FAILURES, Code
from rsa_sim.questions.audit.groups import MOST_NUMBERS, Key
from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.audit.rule_tally import Decision, details_of
from rsa_sim.questions.simulate.loop import Run
from rsa_sim.questions.simulate.plan import Plan, check_groups
from rsa_sim.running.arguments import Command
from rsa_sim.running.env_reuse import carries_state
from rsa_sim.running.runner import Runner
from rsa_sim.statistics.intervals import clopper_pearson
from rsa_sim.statistics.looks import alpha_of_each, fewest_to_pass, looks_up_to


class UntilDecided(Plan):
    """Samples episodes until each required rate below 1 is reached or missed, in every group."""

    def __init__(self, episodes: int) -> None:
        if episodes > limits.DECIDING_EPISODES:
            raise RsaError(
                f"--until-decided runs at most {limits.DECIDING_EPISODES:,} episodes, not "
                f"{brief(episodes)}"
            )
        super().__init__(episodes)
        # Both are by a rule's name and a group's key.
        self._codes: dict[tuple[str, Key], Counter[int]] = defaultdict(Counter)
        self._decisions: dict[tuple[str, Key], Decision] = {}

    def check(self, runner: Runner, by: Sequence[str]) -> None:
        """Refuse a run that could not be decided, and choose when to look."""
        check_groups(by, list(runner.vary))
        rates = runner.rules.requirements
        self._required = {name: rate for name, rate in rates.items() if rate < 1}
        if not self._required:
            raise RsaError(
                "--until-decided needs a rule with a required rate below 1, as with --require 0.9"
            )
        turn = runner.vary.combinations()
        self._check_can_pass(turn, _least_share(runner.vary, by))
        self._by = by
        self._looks = looks_up_to(self.episodes, turn)
        self._open_rules = [name for name in runner.rules.names if name in self._required]

    def get_ready(self, runner: Runner, command: Command, agents: int) -> None:
        super().get_ready(runner, command, agents)
        if runner.reuse.is_in_order:
            raise carries_state(runner.world, "--until-decided would have no independent episodes")
        runner.looks = len(self._looks)

    def play(self, run: Run) -> Summary:
        """In the summary, each tally has the interval of the look that decided it."""
        for until in self._looks:
            names = shorten(printable(", ".join(self._open_rules)), 40)
            run.play(self.spec, until, f"episodes (still open: {names})")
            self._look()
            if not self._open_rules:
                break
        summary = run.auditor.finish()
        for (name, key), decision in self._decisions.items():
            details_of((summary.groups[key] if key else summary)[name]).decision = decision
        return summary

    def add(self, batch: Batch) -> None:
        for rules, positions, results in batch.tables:
            keys = [batch.episodes[position].values(self._by) for position in positions.tolist()]
            for name in self._open_rules:
                codes = results["code"][:, rules.position(name)].tolist()
                for key, code in zip(keys, codes, strict=True):
                    self._codes[name, key][code] += 1

    def _look(self) -> None:
        """Decide what the episodes so far can. What an earlier look decided stays."""
        alpha = alpha_of_each(self._looks)
        still_open = set()
        for (name, key), codes in self._codes.items():
            if (name, key) in self._decisions:
                continue
            held = codes[Code.KEPT] + codes[Code.UNTRIGGERED]
            failed = sum(codes[code] for code in FAILURES)
            low, high = clopper_pearson(held, failed, alpha)
            is_triggered = codes[Code.KEPT] or failed
            if is_triggered and not low < self._required[name] <= high:
                self._decisions[name, key] = Decision(codes.total(), (low, high))
            else:
                still_open.add(name)
        self._open_rules = [name for name in self._open_rules if name in still_open]

    def _check_can_pass(self, turn: int, share: Fraction) -> None:
        """The varied lists have `turn` combinations, and the least group has this `share`."""
        most = self.episodes
        name = max(self._required, key=self._required.__getitem__)
        rate = self._required[name]
        enough = max(most, turn)
        while True:  # More episodes may bring more looks, and each of those is then stricter.
            looks = looks_up_to(enough, turn)
            needed = ceil(fewest_to_pass(rate, alpha_of_each(looks)) / share)
            if needed <= looks[-1]:
                break
            enough = needed
        if enough <= most:
            return
        among = " in each group" if share < 1 else " in all conditions" * (turn > most)
        remedy = f"allow at least --episodes {enough}"
        if enough > limits.DECIDING_EPISODES:
            remedy = f"that would take {enough:,}, and the limit is {limits.DECIDING_EPISODES:,}"
        raise RsaError(
            f"with at most {counted(most, 'episode')}, rule {brief(name)} could never be shown "
            f"to reach {100 * rate:.10g}%{among}; {remedy}"
        )


def _least_share(vary: Vary, by: Sequence[str]) -> Fraction:
    """The share of an agent's episodes that its smallest group has."""
    share = Fraction(1)
    for name in by:
        values = vary.get(name, [0])
        if not isinstance(values, list) or len(set(filter(is_number, values))) > MOST_NUMBERS:
            raise RsaError(
                f"--until-decided cannot group by {brief(name)}, as its bands are known only at "
                f"the end; vary it over a list of at most {MOST_NUMBERS} numbers"
            )
        share *= Fraction(min(Counter(values).values()), len(values))
    return share
