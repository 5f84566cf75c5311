"""`until_decided`: after which episodes to look, and what the looks so far have decided."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction
from math import ceil

from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace_data import is_number
from rsa_sim.errors import RsaError, brief, counted
from rsa_sim.files.scenario.vary import Vary
from rsa_sim.questions.audit.auditor import Auditor, Watcher
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.codes import FAILURES, Code
from rsa_sim.questions.audit.groups import MOST_NUMBERS, Key
from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.audit.rule_tally import Decision, details_of
from rsa_sim.statistics.intervals import clopper_pearson
from rsa_sim.statistics.looks import alpha_of_each, fewest_to_pass, looks_up_to


class Looks:
    """Let it watch the audit, and call `look` after each number of episodes in `schedule`.

    Making it refuses a run that could not be decided.

    Args:
        rules: Those with a required rate below 1 decide when the run stops.
        most: The most episodes for each agent.
        vary: The run's conditions.
        by: The names that the episodes are grouped by.
    """

    def __init__(self, rules: RuleSet, most: int, vary: Vary, by: Sequence[str]) -> None:
        self._required = {name: rate for name, rate in rules.requirements.items() if rate < 1}
        if not self._required:
            raise RsaError(
                "--until-decided needs a rule with a required rate below 1, as with --require 0.9"
            )
        self._by = by
        self._check_can_pass(most, vary.combinations(), _least_share(vary, by))
        self.schedule = looks_up_to(most, vary.combinations())
        # Both are by a rule's name and a group's key.
        self._codes: dict[tuple[str, Key], Counter[int]] = defaultdict(Counter)
        self._decisions: dict[tuple[str, Key], Decision] = {}
        self.open_rules = [name for name in rules.names if name in self._required]

    def joined_with(self, watcher: Watcher | None) -> Watcher:
        """The watcher for the auditor. It serves the caller's too."""
        other = watcher or Watcher()

        def on_batch(batch: Batch) -> None:
            self._add(batch)
            other.on_batch(batch)

        return other._replace(on_batch=on_batch)

    def _add(self, batch: Batch) -> None:
        for rules, positions, results in batch.tables:
            keys = [batch.episodes[position].values(self._by) for position in positions.tolist()]
            for name in self.open_rules:
                codes = results["code"][:, rules.position(name)].tolist()
                for key, code in zip(keys, codes, strict=True):
                    self._codes[name, key][code] += 1

    def look(self) -> None:
        """Decide what the episodes so far can. What an earlier look decided stays."""
        alpha = alpha_of_each(self.schedule)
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
        self.open_rules = [name for name in self.open_rules if name in still_open]

    def finish(self, auditor: Auditor) -> Summary:
        """The summary, in which each tally has the interval of the look that decided it."""
        summary = auditor.finish()
        for (name, key), decision in self._decisions.items():
            details_of((summary.groups[key] if key else summary)[name]).decision = decision
        return summary

    def _check_can_pass(self, most: int, turn: int, share: Fraction) -> None:
        name = max(self._required, key=self._required.__getitem__)
        rate = self._required[name]
        enough = max(most, turn)
        while True:  # More episodes may bring more looks, and each of those is then stricter.
            looks = looks_up_to(enough, turn)
            needed = ceil(fewest_to_pass(rate, alpha_of_each(looks)) / share)
            if needed <= looks[-1]:
                break
            enough = needed
        if enough > most:
            among = " in each group" if share < 1 else " in all conditions" * (turn > most)
            raise RsaError(
                f"with at most {counted(most, 'episode')}, rule {brief(name)} could never be shown "
                f"to reach {100 * rate:.10g}%{among}; allow at least --episodes {enough}"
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
