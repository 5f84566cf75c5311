"""The work of `what_if`: checking that the failure comes again, and running its branches."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from zlib import crc32

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.status import Outcome
from rsa_sim.errors import RsaError, brief, warn
from rsa_sim.files.scenario.vary import Vary
from rsa_sim.progress import progress
from rsa_sim.questions.what_if.actions import played
from rsa_sim.questions.what_if.branch_choice import Branch, BranchChooser, Found
from rsa_sim.questions.what_if.branches import Branching
from rsa_sim.questions.what_if.failure import LoggedVerdicts
from rsa_sim.questions.what_if.logged_world import LoggedWorld
from rsa_sim.questions.what_if.result import HOLDS, Details, WhatIf
from rsa_sim.running.agent_source import AgentSource
from rsa_sim.running.arguments import get_ready
from rsa_sim.running.frames import replayed_frames
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec
from rsa_sim.running.steering import Notes
from rsa_sim.running.workers.ordered import Workers
from rsa_sim.running.workers.tasks import results_of

_TASK_STEPS = 2000  # About so many steps of an env are sent to a worker at once.
_LEAST_TASKS = 4  # Even a small round is shared out.
_NEAR_THE_LIMIT = 2 * HOLDS[-1]  # In steps. A hold alone may put a failure off by half as many.


class Analysis:
    """Making it runs the logged actions, and chooses the failure. `result` runs the branches.

    Args:
        place: The logged episode and its world.
        verdicts: What its log says of the rules.
        agent: Who acts in the branches.
        seed: Seeds the redrawn branches.
    """

    def __init__(
        self, place: LoggedWorld, verdicts: LoggedVerdicts, agent: AgentSource, seed: int
    ) -> None:
        self._place = place
        rules = place.supplied(verdicts.rules, verdicts.failing[:1] + verdicts.unanswered)
        self._runner = Runner(
            place.world, agent, rules, is_logged=True, vary=Vary(), dt=place.trace.dt
        )
        get_ready(self._runner)
        self._branching = Branching(place.logged, place.actions.space, seed)
        as_logged = self._branching.spec(Branch(0, is_logged=True))
        notes = Notes()
        self._failed = self._assessed(as_logged._replace(name=str(place.trace.name)), notes)
        self._name, self._step = verdicts.failure(self._failed.trace, rules)
        self._rule = rules.only([self._name])
        self._takeover = notes.first_other is not None and notes.first_other < self._step

    def check_frames(self) -> None:
        """Refuse an env that cannot draw."""
        with closing(replayed_frames(self._place.recipe, self._failed.trace, [0])) as frames:
            next(frames)

    def result(
        self, samples: int | None, steps: Sequence[int] | None, workers: Workers | None
    ) -> WhatIf:
        """The arguments are those of `what_if`. The result has no warnings yet."""
        chooser = BranchChooser(self._place.actions.at, self._step, samples, steps)
        work = partial(self._branching.ending, self._rule)
        most = max(1, _TASK_STEPS // len(self._place.trace))
        with progress("branches", chooser.budget) as advance:
            while chooser.found is None:
                size = min(most, math.ceil(len(chooser.branches) / _LEAST_TASKS))
                endings = []
                for ending in results_of(work, self._runner, chooser.branches, workers, size):
                    endings.append(ending)
                    advance(1)
                chooser.report(endings)
        return self._result_of(chooser.found)

    def _result_of(self, found: Found) -> WhatIf:
        if not (found.working or any(point.kept for point in found.chance)):
            self._warn_of_unseen_labels()
        actions = self._place.actions
        details = Details(
            failed=self._failed,
            agent=self._runner.agent.name,
            agent_files=self._runner.agent.files_found(),
            is_random=found.is_random,
            actions_tried=actions.described,
            tried=found.tried,
            working=found.working,
            branches=found.branches,
            frames=partial(replayed_frames, self._place.recipe),
            frames_per_second=self._place.frames_per_second,
        )
        rescue = found.rescue
        if rescue:
            notes = Notes()
            rescued = self._rescued(Branch(rescue.step, rescue.action, rescue.steps), notes)
            details = details._replace(
                rescued=rescued,
                action_name=actions.name(rescue.action),
                held=notes.held,
                steps_left=self._steps_left(rescue.step, rescued),
            )
            if isinstance(rescue.action, tuple):
                rescue = replace(rescue, action=played(rescue.action, actions.space).tolist())
        trace = str(self._place.trace.name)
        return WhatIf(
            trace, self._name, self._step, self._takeover, found.chance, rescue, [], details
        )

    def _steps_left(self, start: int, rescued: Assessment) -> int | None:
        """From a rescue's start to the step limit, if it may only have put the failure off."""
        is_broken = self._failed[self._name].outcome is Outcome.BROKEN
        if rescued.trace.ended != "truncated" or not is_broken:
            return None
        limit = len(rescued.trace) - 1
        near = max(_NEAR_THE_LIMIT, limit // 10, self._step - start)
        return limit - start if limit - self._step <= near else None

    def _warn_of_unseen_labels(self) -> None:
        """With no vocabulary, a misspelt label would look like a hopeless episode."""
        trace = self._failed.trace
        if trace.labels is None:
            for label in Assessment(self._rule, trace).unseen_labels:
                warn(f"the label {brief(label)} never occurs in the episode; check its spelling")

    def _rescued(self, branch: Branch, notes: Notes) -> Assessment:
        """The whole rescued episode."""
        run = crc32(repr((self._place.trace.name, self._runner.name, branch)).encode())
        spec = self._branching.spec(branch)._replace(name=f"rescue-{run:08x}/0", is_searched=True)
        result = self._assessed(spec, notes)
        if not result[self._name].holds:
            raise RsaError(
                "the rescue kept the rule once, and not when it was run again: the agent or the "
                "env draws random numbers that no seed reaches; draw them from a generator that "
                "the agent holds, or from the env's np_random"
            )
        return result

    def _assessed(self, spec: EpisodeSpec, notes: Notes) -> Assessment:
        rules = self._runner.rules
        trace = self._runner.run(spec, notes)
        findings = Judge(rules).judge(trace)
        for warning in chain(rules.misreadings, findings.warnings):
            warn(str(warning))
        return Assessment(rules, trace, findings)
