"""`Auditor`, with which a question's own loop judges traces and tallies them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Self

from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Given
from rsa_sim.errors import Collected, RsaError, brief
from rsa_sim.questions.audit.batch import Batch, Describe, Extras
from rsa_sim.questions.audit.counting.screening import Screening
from rsa_sim.questions.audit.groups import Grouping, checked_by
from rsa_sim.questions.audit.judging import judge_piece
from rsa_sim.questions.audit.merging import Totals
from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.audit.rule_tally import Tally
from rsa_sim.questions.audit.tightest import check_is_used


class Watcher(NamedTuple):
    """Follows an audit trace by trace, as a command does for its JSON and its progress bar."""

    describe: Describe | None = None  # Gives a record of each trace, perhaps on a worker.
    on_batch: Callable[[Batch], object] = lambda _: None  # Gets those records, in order.


class Auditor:
    """Inside a `with` block, `add` what `judge` gives for each piece in turn, and then `finish`.

    The block collects the warnings and causes that are given inside it.

    Args:
        rules: What the user asked for.
        by: As for `audit`.
        tightest: As for `audit`.
        episodes: As for `audit`.
        watcher: It gets each batch once that is tallied.
        collected: The warnings and causes of the work that came before, such as a set-up.

    Attributes:
        judge: Makes a batch of a piece. It can be pickled, to run on a worker.
        tallies: Each rule's counts so far. Causes, groups and agents are added by `finish`.
    """

    def __init__(
        self,
        rules: Given,
        *,
        by: str | Sequence[str] | None = None,
        tightest: str | None = None,
        episodes: bool = False,
        watcher: Watcher | None = None,
        collected: Collected | None = None,
    ) -> None:
        if not isinstance(tightest, str | None):
            raise RsaError(f"tightest is the name of a definition, not {brief(tightest)}")
        if tightest is not None and isinstance(rules, RuleSet):  # Before any episode is run.
            check_is_used(tightest, [rules])
        extras = Extras(checked_by(by), tightest, bool(episodes))
        self._watcher = watcher or Watcher()
        self._totals = Totals(rules, extras, collected)
        self._screening = Screening(within_files="file" in extras.by)
        self._grouping = Grouping(extras.by) if extras.by else None
        self.judge = partial(
            judge_piece, rules=rules, describe=self._watcher.describe, extras=extras
        )
        self.tallies = self._totals.tallies

    def __enter__(self) -> Self:
        self._totals.notices.collected.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._totals.notices.collected.__exit__(*error)
        self._screening.waiting.close()
        if self._grouping:
            self._grouping.waiting.close()

    def add(self, batch: Batch) -> None:
        """Tally the next batch. One with an interrupted episode may wait for later ones."""
        for screened in self._screening.add(batch):
            self._tally(screened)

    def finish(self, if_empty: RuleSet | None = None) -> Summary:
        """With no trace it is an error, unless `if_empty` has the rules for an empty summary."""
        for batch in self._screening.rest():
            self._tally(batch)
        totals = self._totals
        if not totals.traces:
            if if_empty is None:
                raise RsaError("there is no trace to audit")
            totals.tallies.update({rule.name: Tally(rule.name, rule) for rule in if_empty})
        elif self._grouping:
            totals.add_groups(self._grouping.batches(), self._grouping.order_of)
        totals.finish()
        return Summary(totals)

    def _tally(self, batch: Batch) -> None:
        self._totals.add(batch)
        if self._grouping:
            self._grouping.add(batch)
        self._watcher.on_batch(batch)
