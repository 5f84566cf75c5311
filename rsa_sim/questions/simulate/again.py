"""`again`: the failing episodes of a log, set up for another agent, and what became of them."""

from collections.abc import Sequence
from typing import NamedTuple

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet, rule_set
from rsa_sim.engine.selection import Selection, selected
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, brief, counted, warn
from rsa_sim.files.pieces import TraceStream
from rsa_sim.files.scenario.vary import Vary
from rsa_sim.files.sources import Sources
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.files.text import PathLike, as_path, naming
from rsa_sim.questions.audit.auditor import Auditor, Watcher
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.codes import SHOWN_FAILURES, Code
from rsa_sim.questions.audit.question import audit
from rsa_sim.questions.audit.result import Summary, rows_of, totals_of
from rsa_sim.questions.audit.rule_tally import Tally, details_of
from rsa_sim.questions.simulate.logged_start import check_step_limits, spec_in, start_of
from rsa_sim.running.arguments import Command, get_ready
from rsa_sim.running.replay import LoggedEpisode
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec
from rsa_sim.running.worlds import scenario_of


class _Failure(NamedTuple):
    episode: LoggedEpisode
    rules: list[Rule]  # Those of the log that did not hold on it.


class PastFailures:
    """Making it reads the logs, and refuses one whose failures cannot be run again.

    Args:
        sources: The paths of logs, or of folders of them.
        labels: Those that the user has declared.

    Attributes:
        files: Those that were read.
        count: How many episodes fail.
        conditions: The names of the failing episodes' conditions.
    """

    def __init__(self, sources: PathLike | Sequence[PathLike], labels: frozenset[str]) -> None:
        paths = sources if isinstance(sources, list | tuple) and sources else [sources]
        reading = Sources(list(map(as_path, paths)), ColumnRoles())
        self._title = reading.title
        self._by_start: dict[str, _Failure] = {}  # Several agents may have failed from one start.
        traces = TraceStream(reading.pieces())
        found = audit(Selection(labels=labels), traces, watcher=Watcher(_own_trace, self._add))
        self._totals = totals_of(found)
        self.files = reading.files
        self._failures = list(self._by_start.values())
        if self._totals.cut_off:
            raise RsaError(
                f"{self._title} has {counted(self._totals.cut_off, 'episode')} that cannot be run "
                "again, as its line was cut off; delete each such line"
            )
        if not self._totals.finished:
            raise RsaError(f"{self._title} has no finished episode, so it shows no failure to fix")
        self.count = len(self._failures)
        self._specs: dict[Runner, list[EpisodeSpec]] = {}
        for cause in self._totals.notices.collected.causes:
            # The new episodes give their own causes for single rules, if there are any episodes.
            if not (self._failures and isinstance(cause.applies_to, set)):
                warn(cause)
        self.conditions = sorted({n for f in self._failures for n in f.episode.trace.conditions})

    def rules(self, given: Selection, world: object) -> Selection:
        """The rules to judge by: those `given`, else the scenario's, else those of the log.

        None has a required rate, as each must hold on every episode.
        """
        scenario = scenario_of(world)
        own = scenario.rules if scenario else None
        logged = list(self._totals.rule_sets)
        rules = selected(given, own or (None if given.rules else logged[0]))
        for past in dict.fromkeys(rule for failure in self._failures for rule in failure.rules):
            now = _counterpart(past, rules)
            subject = f"rule {brief(past.name)} fails in {self._title}"
            if now is None and not (given.rules or given.only):
                raise RsaError(
                    f"{subject}, and is not among the rules to check; give it with --rule "
                    f"'{past.name}: {past.formula}', or choose the rules with --only"
                )
            if now is None and not given.only:
                warn(f"{subject}, and is not among the rules that were given")
            elif now and now.identity != past.identity:
                warn(f"{subject}, and has been changed since, which may be what fixes an episode")
        unrated = rule_set(rules.given, rules.texts, rules.definitions, None, rules.declared)
        dt = given.dt or (scenario and scenario.dt) or logged[0].dt
        return given._replace(rules=unrated, only=(), dt=dt)

    def get_ready(self, runner: Runner, command: Command | None) -> None:
        """Get a runner ready, and check that each episode can be set up again in its world."""
        episodes = [failure.episode for failure in self._failures]
        settings = self._totals.settings
        with naming(self._title):
            check_step_limits(runner, episodes, settings.step_limits, settings.longest - 1)
        runner.vary = Vary()  # A scenario's own has no say in these episodes.
        get_ready(runner, command)
        with naming(self._title):
            self._specs[runner] = [spec_in(runner, one, n) for n, one in enumerate(episodes)]

    def spec(self, runner: Runner, number: int) -> EpisodeSpec:
        """The failing episode at this position, for a runner that is ready."""
        return self._specs[runner][number]

    def finish(self, auditor: Auditor, rules: RuleSet) -> Summary:
        """The summary, in which each tally says what became of the logged failures."""
        summary = auditor.finish(if_empty=rules)
        for part in (summary, *summary.groups.values()):
            totals_of(part).is_again = True
            for tally in part.values():
                self._count(part, tally, rules)
        return summary

    def _add(self, batch: Batch) -> None:
        for rules, positions, results in batch.tables:
            for position, codes in zip(positions.tolist(), results["code"].tolist(), strict=True):
                failed = [r for r, code in zip(rules, codes, strict=True) if code in SHOWN_FAILURES]
                if failed:
                    with naming(self._title):
                        episode = LoggedEpisode(batch.records[position])
                    known = self._by_start.setdefault(start_of(episode), _Failure(episode, []))
                    known.rules.extend(failed)

    def _count(self, summary: Summary, tally: Tally, rules: RuleSet) -> None:
        details = details_of(tally)
        details.changes = {"fixed": [], "still_failing": [], "newly_failing": []}
        rows = rows_of(summary)
        if not rows or not rows.episodes:
            return
        ended_early = 0
        for row, code in zip(rows.episodes, rows.results(tally.name)[1]["code"], strict=True):
            failure = self._failures[int(str(row.name).rpartition("/")[2])]
            name = str(failure.episode.trace.name)
            matched = (_counterpart(past, rules) for past in failure.rules)
            has_failed = any(rule and rule.name == tally.name for rule in matched)
            if code == Code.SEARCHED_FAILURE:
                change = "still_failing" if has_failed else "newly_failing"
            else:
                change = "fixed" if has_failed else ""
                ended_early += has_failed and row.steps <= details.rule.earliest_start
            rows.more[row.name, tally.name] = {"logged_trace": name, "change": change}
            if change:
                details.changes[change].append(name)
        if ended_early:
            cause = (
                f"{counted(ended_early, 'episode')} that it failed on ended this time before its "
                "window opens, which shows no fix; to excuse an early end, put "
                f"`F[0,{details.rule.earliest_start - 1}] terminated |` in front of the rule"
            )
            details.causes = [*details.causes, cause]


def _own_trace(result: Assessment) -> Trace | None:
    """Only an episode that may have failed is kept."""
    return None if result.holds and result.trace.ended != "interrupted" else result.trace


def _counterpart(past: Rule, rules: RuleSet) -> Rule | None:
    """The rule that stands for one of the log's: the same one, or else one with its name."""
    same = [rule for rule in rules if rule.identity == past.identity]
    named = [rule for rule in same or rules if rule.name == past.name]
    return next(iter(named or same), None)
