"""The work of `what_if`: choosing the failure, checking that it replays, and branching it."""

from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any
from zlib import crc32

from rsa_sim import limits
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.definitions import NO_DEFINITIONS
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.judge.validation import missing_throughout
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Selection, rules_for
from rsa_sim.engine.status import Judgement, Outcome
from rsa_sim.engine.trace import Trace, amended, data_of
from rsa_sim.errors import Collected, RsaError, brief, listed, warn, whole_number
from rsa_sim.progress import progress
from rsa_sim.questions.what_if.actions import played
from rsa_sim.questions.what_if.branch_choice import Branch, BranchChooser, Ending
from rsa_sim.questions.what_if.branches import Branching, BranchRun
from rsa_sim.questions.what_if.logged_world import LoggedWorld, with_used_definitions
from rsa_sim.questions.what_if.result import HOLDS, Details, Rescue, WhatIf
from rsa_sim.running.agent_source import TRAINING, AgentSource, agent_source
from rsa_sim.running.arguments import get_ready
from rsa_sim.running.env_reuse import carries_state
from rsa_sim.running.frames import replayed_frames
from rsa_sim.running.replay import LoggedEpisode
from rsa_sim.running.runner import Runner
from rsa_sim.running.workers.ordered import Executor, in_order
from rsa_sim.running.workers.tasks import tasks

_TASK_STEPS = 2000
_NEAR_THE_LIMIT = 2 * HOLDS[-1]  # In steps. A hold alone may put a failure off by half as many.


class Analysis:
    """Making it does every check, and runs the logged actions. `result` runs the branches."""

    def __init__(
        self,
        trace: Trace,
        agent: Any,
        given: Selection,
        env: Any,
        samples: int,
        steps: Iterable[int] | None,
        seed: int,
        normalize: Any,
        sample: bool | None,
    ) -> None:
        self._logged = logged = LoggedEpisode(trace)
        self._samples, self._steps = _checked_samples(samples), _checked_steps(steps, trace)
        seed = whole_number(seed, "seed", least=0)
        rules = rules_for(trace, given._replace(only=()))
        wanted = rules.only(given.only) if given.only else rules
        verdicts = _logged_verdicts(trace, wanted, given)
        if len(verdicts) == len(wanted.names):
            _first_failing(trace, verdicts)
        if logged.record.earlier_episodes is not None:
            raise carries_state(f"of trace {brief(trace.name)}", "an episode cannot be branched")
        with Collected() as self._collected:
            self._place = place = LoggedWorld(logged, env)
            rules = _supplied(place, rules, wanted, verdicts)
            source = _source(trace, agent, seed, normalize, sample)
            self.runner = Runner(place.world, source, rules, True)
            self.runner.seeds_env = logged.record.seeds_generators
            get_ready(self.runner)
            run = BranchRun(Branching(logged, rules, seed), Branch(0, is_logged=True))
            self._failed = self._assessed(run, str(trace.name))
        again = {
            n: _verdict(self._failed.trace, rules, n) for n in rules.names if n in wanted.names
        }
        self._rule = name = _first_failing(trace, again | verdicts)
        if name in verdicts and verdicts[name][:3] != again[name][:3]:
            now, then = (f"{v.outcome} at step {v.step}" for v in (again[name], verdicts[name]))
            raise RsaError(
                f"trace {brief(trace.name)}: the logged actions do not give the logged failure "
                f"again: rule {brief(name)} is {now}, but in the log it is {then}"
            )
        self._step = again[name].step
        self._takeover = run.first_other is not None and run.first_other < self._step
        self._branching = Branching(logged, rules.only([name]), seed)

    def check_frames(self) -> None:
        """Refuse an env that cannot draw."""
        with closing(replayed_frames(self._place.recipe, self._failed.trace)) as frames:
            next(frames)

    def result(self, executor: Executor | None) -> WhatIf:
        actions, size = self._place.actions, max(1, _TASK_STEPS // len(self._logged.trace))

        def run(branches: list[Branch]) -> list[Ending]:
            work, endings = self._branching.ending, []
            for_workers = executor is not None
            # Even a small round is shared out. In this process the size only paces the bar.
            most = min(size, -(-len(branches) // 4))
            pieces = tasks(self.runner, work, branches, most, for_workers=for_workers)
            for piece in in_order(list, pieces, executor):
                endings += piece
                advance(len(piece))
            return endings

        search = BranchChooser(run, actions.at, self._step, self._samples, self._steps)
        with self._collected, progress("branches", search.budget) as advance:
            found = search.found()
            if not (found.working or any(point.kept for point in found.chance)):
                self._warn_of_unseen_labels()
            rescue, rescued, name, held = found.rescue, None, "", 0
            if rescue:
                name = actions.name(rescue.action)
                rescued, held = self._rescued(Branch(rescue.step, rescue.action, rescue.steps))
                if isinstance(rescue.action, tuple):
                    rescue = replace(rescue, action=played(rescue.action, actions.space).tolist())
        details = Details(
            self._failed,
            rescued,
            self.runner.agent.name,
            found.is_random,
            name,
            held,
            self._steps_left(rescue, rescued),
            actions.described,
            found.tried,
            found.working,
            found.branches,
            partial(replayed_frames, self._place.recipe),
            self._place.frames_per_second,
        )
        trace, told = str(self._logged.trace.name), self._collected.warnings
        return WhatIf(
            trace, self._rule, self._step, self._takeover, found.chance, rescue, told, details
        )

    def _steps_left(self, rescue: Rescue | None, rescued: Assessment | None) -> int | None:
        """From the rescue to the step limit, if the rescue may only have put the failure off."""
        if rescue is None or rescued is None or rescued.trace.ended != "truncated":
            return None
        if self._failed[self._rule].outcome is not Outcome.BROKEN:
            return None
        limit = len(rescued.trace) - 1
        near = max(_NEAR_THE_LIMIT, limit // 10, self._step - rescue.step)
        return limit - rescue.step if limit - self._step <= near else None

    def _warn_of_unseen_labels(self) -> None:
        """With no vocabulary, a misspelt label would look like a hopeless episode."""
        trace = self._failed.trace
        if trace.labels is None:
            for label in Assessment(self._branching.rule, trace).unseen_labels:
                warn(f"the label {brief(label)} never occurs in the episode; check its spelling")

    def _rescued(self, branch: Branch) -> tuple[Assessment, int]:
        """The whole rescued episode, and for how many steps the action was held in it."""
        run, trace = BranchRun(self._branching, branch), self._logged.trace
        writer = crc32(repr((trace.name, self.runner.name, branch)).encode())
        result = self._assessed(run, f"rescue-{writer:08x}/0")
        if not result[self._rule].holds:
            raise RsaError(
                "the rescue kept the rule once, and not when it was run again: the agent or the "
                "env draws random numbers that no seed reaches; draw them from a generator that "
                "the agent holds, or from the env's np_random"
            )
        data_of(result.trace).is_searched = True  # It was chosen, so it is no fair sample.
        return result, run.held

    def _assessed(self, run: BranchRun, name: str) -> Assessment:
        trace = amended(run.trace(self.runner), name=name)
        held, logged = data_of(trace), data_of(self._logged.trace)
        held.conditions, held.seed = logged.conditions, logged.seed
        findings = Judge(self.runner.rules).judge(trace)
        for warning in chain(self.runner.rules.misreadings, findings.warnings):
            warn(str(warning))
        return Assessment(self.runner.rules, trace, findings)


def first_failed(traces: Iterable[Trace], given: Selection, source: str) -> Trace:
    """It reads them all, so that every input file is known before an output is written."""
    failed, unanswered, count = None, None, 0
    for count, trace in enumerate(traces, 1):  # noqa: B007
        if failed is None:
            rules = rules_for(trace, given)
            verdicts = _logged_verdicts(trace, rules, given)
            failed = trace if _failing(trace, verdicts) else None
            if unanswered is None and len(verdicts) < len(rules.names):
                unanswered = trace
    if failed is not None or count == 1:
        return trace if failed is None else failed
    if unanswered is not None:
        raise RsaError(f"{source} lacks a name that the rules read; choose an episode with --trace")
    raise RsaError(f"{source}: no chosen rule fails on any of its {count:,} traces")


def _logged_verdicts(trace: Trace, rules: RuleSet, given: Selection) -> dict[str, Judgement]:
    """Of the rules that the log can answer. A new definition may read a signal that the log
    lacks; the name then has its logged meaning, which the definition must match."""
    as_logged = rules_for(trace, given._replace(define=NO_DEFINITIONS, only=()))
    verdicts = {}
    for name in rules.names:
        for meaning in (as_logged, rules):
            if meaning is rules or not given.rules:
                with suppress(RsaError):
                    verdicts[name] = _verdict(trace, meaning, name)
    return verdicts


def _verdict(trace: Trace, rules: RuleSet, name: str) -> Judgement:
    findings = Judge(rules.only([name])).judge(trace)
    verdict = findings.judgements[0]
    if findings.empty:
        raise missing_throughout(min(findings.empty))
    return verdict


def _failing(trace: Trace, verdicts: dict[str, Judgement]) -> list[str]:
    """Earliest first. What an interrupted episode left unfinished might yet have been done."""
    fails = [Outcome.BROKEN]
    if trace.ended != "interrupted":
        fails += [Outcome.UNFINISHED, Outcome.UNSURE]
    failing = (name for name, verdict in verdicts.items() if verdict.outcome in fails)
    return sorted(failing, key=lambda name: verdicts[name].step)


def _first_failing(trace: Trace, verdicts: dict[str, Judgement]) -> str:
    if failing := _failing(trace, verdicts):
        return failing[0]
    cause = f"rule {brief(min(verdicts))} holds" if len(verdicts) == 1 else "every rule holds"
    if not all(verdict.holds for verdict in verdicts.values()):
        cause = "it was interrupted before any rule was broken"
    raise RsaError(
        f"trace {brief(trace.name)}: {cause}, so there is no failure to examine; `rsa-sim audit` "
        "lists the traces that fail"
    )


def _supplied(
    place: LoggedWorld, rules: RuleSet, wanted: RuleSet, verdicts: dict[str, Judgement]
) -> RuleSet:
    """The rules that a branch can be judged by. The one to examine must be among them."""
    refusals = {rule.name: why for rule in rules if (why := place.refusal(rule, rules))}
    unanswered = [name for name in wanted.names if name not in verdicts]
    for name in _failing(place.trace, verdicts)[:1] + unanswered:
        if name in refusals:
            raise RsaError(refusals[name])
    if refusals:
        warn(f"the rescued episode is not judged by {listed(refusals)}: {min(refusals.values())}")
    return with_used_definitions(rules.only(name for name in rules.names if name not in refusals))


def _source(
    trace: Trace, agent: Any, seed: int, normalize: Any, sample: bool | None
) -> AgentSource:
    """A built-in agent that played the episode is trained again as it was then."""
    origin = data_of(trace).origin
    if origin and isinstance(agent, str) and origin.agent == agent:
        return agent_source(agent, origin.seed, origin.training, normalize, sample)
    return agent_source(agent, seed, TRAINING, normalize, sample)


def _checked_samples(samples: int) -> int:
    if (count := whole_number(samples, "samples", least=1)) > limits.BRANCH_SAMPLES:
        raise RsaError(f"samples must be at most {limits.BRANCH_SAMPLES:,}, not {count:,}")
    return count


def _checked_steps(steps: Iterable[int] | None, trace: Trace) -> Sequence[int] | None:
    if steps is None:
        return None
    if not isinstance(steps, Iterable) or isinstance(steps, str):
        raise RsaError(f"steps is a list of steps, such as [0, 100], not {brief(steps)}")
    found = [whole_number(step, "a step") for step in islice(steps, limits.BRANCH_STEPS + 1)]
    if not 0 < len(found) <= limits.BRANCH_STEPS:
        raise RsaError(f"give from 1 to {limits.BRANCH_STEPS:,} steps for the chance")
    if outside := [step for step in found if not 0 <= step < len(trace)]:
        raise RsaError(
            f"trace {brief(trace.name)} has no step {outside[0]}; its steps are 0..{len(trace) - 1}"
        )
    return sorted(set(found))
