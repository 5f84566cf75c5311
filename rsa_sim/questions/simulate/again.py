"""`again`: the failing episodes of a log, set up for another agent, and what became of them."""

from collections import Counter
from collections.abc import Sequence

from rsa_sim import limits
from rsa_sim.engine.advice import excuse_for_early_end, excuse_for_wanted_end
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rule import Rule, is_wanted_end
from rsa_sim.engine.rules import RuleSet, rule_set
from rsa_sim.engine.selection import Selection, selected
from rsa_sim.engine.trace import Trace, data_of, with_rules
from rsa_sim.envs.scenario_env import stated_dt
from rsa_sim.errors import Cause, RsaError, brief, counted, warn
from rsa_sim.files.pieces import Piece, TraceStream
from rsa_sim.files.scenario.vary import Vary
from rsa_sim.files.sources import Sources
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.files.text import PathLike, as_path, naming
from rsa_sim.progress import progress
from rsa_sim.questions.audit.auditor import Watcher
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.codes import SHOWN_FAILURES, Code
from rsa_sim.questions.audit.question import audit
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rows import EpisodeRow, Rows
from rsa_sim.questions.audit.rule_tally import CHANGE_FIELDS, Rerun, Tally, details_of
from rsa_sim.questions.simulate.logged_start import LoggedStart, check_step_limits
from rsa_sim.questions.simulate.loop import Run
from rsa_sim.questions.simulate.plan import Plan, check_groups
from rsa_sim.running import arguments
from rsa_sim.running.arguments import Command
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec
from rsa_sim.running.worlds import World, scenario_of

# The new traces that are kept for the page: of one agent, rule and change, and in all.
_TRACES_OF_A_KIND = 5
_MOST_TRACES = 200
_VERDICT = ["code", "outcome"]  # The fields of a result that decide its change.


class Again(Plan):
    """Runs the episodes that fail in some logs. Making it reads those, and may refuse them.

    Args:
        sources: The paths of logs, or of folders of them.
        labels: Those that the user has declared.
    """

    def __init__(self, sources: PathLike | Sequence[PathLike], labels: frozenset[str]) -> None:
        paths = sources if isinstance(sources, list | tuple) and sources else [sources]
        self._sources = Sources(list(map(as_path, paths)), ColumnRoles())
        self._title = self._sources.title
        self._by_start: dict[str, LoggedStart] = {}  # Several agents may fail from one start.
        self._checked_worlds: list[World] = []
        self._traces: dict[int, Trace] = {}  # By position.
        self._kinds: Counter[object] = Counter()
        self._wanted_ends: set[int] = set()  # The positions of episodes that ended as a rule asks.
        logged = TraceStream(map(self._with_own_rules, self._sources.pieces()))
        found = audit(Selection(labels=labels), logged, watcher=Watcher(_own_trace, self._read))
        self._logged = totals_of(found)
        self._failures = list(self._by_start.values())
        super().__init__(len(self._failures))
        lost = self._logged.cut_off + self._logged.unended
        if lost:
            raise RsaError(
                f"{self._title} has {counted(lost, 'line')} cut off, whose episode may have failed "
                "and cannot be run again; delete each such line"
            )
        if not self._logged.finished:
            raise RsaError(f"{self._title} has no finished episode, so it shows no failure to fix")
        for cause in self._logged.notices.collected.causes:
            # The new episodes give their own causes for single rules, if there are any episodes.
            if not (self._failures and isinstance(cause.applies_to, set)):
                warn(cause)

    def adapted(self, command: Command, world: object) -> Command:
        """The rules are those that were given, else the scenario's, else those of the log.

        None has a required rate, as each must hold on every episode.
        """
        given = command.rules or Selection()
        scenario = scenario_of(world)
        own = scenario.rules if scenario else None
        logged = next(iter(self._logged.rule_sets))
        rules = selected(given, own or (None if given.rules else logged))
        self._match_rules(rules, given)
        unrated = rule_set(rules.given, rules.texts, rules.definitions, None, rules.declared)
        paces = {start.trace.dt for start in self._failures} or {logged.dt}
        dt = given.dt or stated_dt(scenario) or (paces.pop() if len(paces) == 1 else None)
        return command._replace(
            rules=given._replace(rules=unrated, only=(), dt=dt),
            inputs=[*command.inputs, *self._sources.files],
            keeps_rows=True,
        )

    def check(self, runner: Runner, by: Sequence[str]) -> None:
        if self._failures:
            conditions = {name for start in self._failures for name in start.trace.conditions}
            check_groups(by, sorted(conditions))

    def get_ready(self, runner: Runner, command: Command, agents: int) -> None:
        """Also check that each episode can be set up again in the runner's world."""
        settings = self._logged.settings
        with naming(self._title):
            check_step_limits(runner, self._failures, settings.step_limits, settings.longest - 1)
        runner.vary = Vary()  # A scenario's own has no say in these episodes.
        arguments.get_ready(runner, command)
        if runner.world in self._checked_worlds:
            return
        self._checked_worlds.append(runner.world)
        with progress("setting up", self.episodes) as advance:
            for number, start in enumerate(self._failures):
                try:
                    start.check(runner, number)
                except RsaError as error:
                    raise RsaError(
                        f"{self._title}: an episode cannot be set up again: {error}"
                    ) from error
                advance(1)
        runner.close()

    def play(self, run: Run) -> Summary:
        """In the summary, each tally says what became of the logged failures."""
        run.play(self.spec, self.episodes)
        summary = run.auditor.finish(if_empty=run.runners[0].rules)
        for part in (summary, *summary.groups.values()):
            totals = totals_of(part)
            totals.is_again = True
            for tally in part.values():
                self._count(tally, totals.rows or Rows())
        return summary

    def spec(self, runner: Runner, number: int) -> EpisodeSpec:
        return self._failures[number].spec(runner, number)

    def add(self, batch: Batch) -> None:
        """Keep the first traces of each kind of change."""
        for rules, positions, results in batch.tables:
            verdicts = results[_VERDICT].tolist()
            for position, of_rules in zip(positions.tolist(), verdicts, strict=True):
                row = batch.episodes[position]
                kept = [outcome == Code.KEPT for _, outcome in of_rules]
                if is_wanted_end(row.ended, zip(rules, kept, strict=True)):
                    self._wanted_ends.add(row.position)
                for rule, verdict in zip(rules, of_rules, strict=True):
                    change = self._change(rule, row, *verdict)
                    kind = row.agent, rule.name, change
                    self._kinds[kind] += 1
                    is_early = self._kinds[kind] <= _TRACES_OF_A_KIND
                    if change in CHANGE_FIELDS and is_early and len(self._traces) < _MOST_TRACES:
                        self._traces[row.position] = with_rules(batch.traces[position], rules)

    def _with_own_rules(self, piece: Piece) -> Piece:
        for trace in piece:
            if isinstance(trace, Trace) and data_of(trace).rules is None:
                raise RsaError(
                    f"{self._title} names no rules that could have failed; --again takes a log of "
                    "simulate, search, stress or AuditRules"
                )
            yield trace

    def _read(self, batch: Batch) -> None:
        """Note the failures in a batch of the log."""
        for rules, positions, results in batch.tables:
            for position, codes in zip(positions.tolist(), results["code"].tolist(), strict=True):
                failed = [r for r, code in zip(rules, codes, strict=True) if code in SHOWN_FAILURES]
                if failed:
                    with naming(self._title):
                        start = LoggedStart(batch.records[position])
                    steps = self._by_start.setdefault(start.key, start).failed
                    result = Assessment(rules, start.trace)
                    for rule in failed:
                        steps[rule] = max(steps.get(rule, 0), result[rule.name].step)
        if len(self._by_start) > limits.FAILURES_AGAIN:
            raise RsaError(
                f"{self._title} has more than {limits.FAILURES_AGAIN:,} failing episodes, which is "
                "the most that are run again; give a part of it"
            )

    def _match_rules(self, rules: RuleSet, given: Selection) -> None:
        """Find the present name of each rule that fails in the log."""
        self._names: dict[Rule, str] = {}
        self._changed: set[str] = set()  # Those names whose rule means something else now.
        failing = {rule for start in self._failures for rule in start.failed}
        for past in sorted(failing, key=lambda rule: (rule.name, str(rule.formula))):
            now = _counterpart(past, rules)
            subject = f"rule {brief(past.name)} fails in {self._title}"
            if now:
                self._names[past] = now.name
                if now.identity != past.identity:
                    self._changed.add(now.name)
                    sign = f"{subject}, and has been changed since, which may be what fixes it"
                    remedy = "give the rule and the definitions of the log, or make a new log"
                    warn(Cause(f"{sign}; {remedy}", {now.name}))
            elif given.rules and not given.only:
                warn(f"{subject}, and is not among the rules that were given")
            elif not given.only:
                raise RsaError(
                    f"{subject}, and is not among the rules to check; give it with --rule "
                    f"'{past.name}: {past.formula}', or choose the rules with --only"
                )

    def _failure(self, row: EpisodeRow) -> LoggedStart:
        """The agents play one after the other, and each plays every failure in order."""
        return self._failures[row.position % self.episodes]

    def _change(self, rule: Rule, row: EpisodeRow, code: int, outcome: int) -> str:
        """One of the `CHANGE_FIELDS`, why holding now is no fix, or "" if it held both times."""
        failed = self._failure(row).failed
        steps = [step for past, step in failed.items() if self._names.get(past) == rule.name]
        if code == Code.SEARCHED_FAILURE:
            return "still_failing" if steps else "newly_failing"
        if not steps:
            return ""
        is_early = row.steps <= max(steps) and row.position not in self._wanted_ends
        is_untested = outcome == Code.UNTRIGGERED and is_early
        if is_untested or row.steps <= rule.earliest_start:
            return "ended_early"
        return "rule_changed" if rule.name in self._changed else "fixed"

    def _count(self, tally: Tally, rows: Rows) -> None:
        details = details_of(tally)
        details.changes = {change: [] for change in CHANGE_FIELDS}
        verdicts = rows.results(tally.name)[1][_VERDICT].tolist() if rows.episodes else []
        early_lengths = []
        for row, verdict in zip(rows.episodes, verdicts, strict=True):
            change = self._change(details.rule, row, *verdict)
            logged_name = str(self._failure(row).trace.name)
            rows.more[row.position, tally.name] = {"logged_trace": logged_name, "change": change}
            if change == "ended_early":
                early_lengths.append(row.steps)
            if change in CHANGE_FIELDS:
                trace = self._traces.get(row.position)
                episode = Rerun(row.position, str(row.name), logged_name, trace)
                details.changes[change].append(episode)
        if early_lengths:
            details.causes = [*details.causes, _early_end(details.rule, early_lengths)]


def _early_end(rule: Rule, lengths: list[int]) -> str:
    """The cause and its remedy, for episodes of these lengths that ended too early to test it."""
    ended = f"{counted(len(lengths), 'episode')} that it failed on ended this time before"
    if max(lengths) <= rule.earliest_start:
        return f"{ended} its window opens, which shows no fix; {excuse_for_early_end(rule)}"
    return (
        f"{ended} the step of that failure and never set it off, which shows no fix; "
        f"{excuse_for_wanted_end()}"
    )


def _own_trace(result: Assessment) -> Trace | None:
    """Only an episode that may have failed is kept."""
    return None if result.holds and result.trace.ended != "interrupted" else result.trace


def _counterpart(past: Rule, rules: RuleSet) -> Rule | None:
    """The rule that stands for one of the log's: the same one, or else one with its name."""
    same = [rule for rule in rules if rule.identity == past.identity]
    named = [rule for rule in same or rules if rule.name == past.name]
    return next(iter(named or same), None)
