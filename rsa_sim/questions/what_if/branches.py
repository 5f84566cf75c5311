"""Running one branch of a logged episode, on the runner of `simulate`."""

import hashlib
import pickle
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any
from zlib import crc32

import numpy as np

from rsa_sim.agents.protocol import Agent
from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import Trace, amended, data_of
from rsa_sim.envs.recording.episode import Episode
from rsa_sim.envs.rerun.generator_search import Generators, generators_of_env
from rsa_sim.envs.rerun.generators import (
    derived_seed,
    global_states,
    reseed,
    seed_global_generators,
    state_of,
)
from rsa_sim.envs.rerun.making import Env
from rsa_sim.errors import RsaError
from rsa_sim.files.log.replay_record import checksum
from rsa_sim.models.labelling import Step
from rsa_sim.questions.what_if.actions import is_allowed, mask_of, played
from rsa_sim.questions.what_if.branch_choice import Branch, Ending
from rsa_sim.running.agent_source import generators_of_agent
from rsa_sim.running.playing import play
from rsa_sim.running.replay import LoggedEpisode
from rsa_sim.running.runner import Runner
from rsa_sim.running.stepping import Transition

_FIRST_LOOK = 16  # Steps after the branch's own, before it is first asked whether it is decided.


@dataclass
class Branching:
    """The logged episode, the one `rule` that branches are judged by, and the user's seed."""

    logged: LoggedEpisode
    rule: RuleSet
    seed: int

    def ending(self, runner: Runner, branch: Branch) -> Ending:
        run = BranchRun(self, branch, stops_early=not branch.is_logged)
        trace = run.trace(runner)
        verdict = Findings(self.rule, trace).judgements[0]
        # The replay record has the actions, and checksums of each observation and reward.
        parts = [data_of(trace).replay or b"", *(v.tobytes() for v in trace.signals.values())]
        parts.append(repr((verdict, list(map(sorted, trace)))).encode())
        return Ending(verdict.holds, crc32(b"".join(parts)), run.has_drawn)


class BranchRun:
    """Puts the logged and the held actions in place of the agent's, in the runner's own loop."""

    def __init__(self, branching: Branching, branch: Branch, stops_early: bool = False) -> None:
        self._branching, self._logged, self._branch = branching, branching.logged, branch
        self._stops_early = stops_early
        self._generators: Generators = {}
        self._states = b""
        self.has_drawn = False
        self.held = 0  # For how many steps the action was held.
        self.first_other: int | None = None  # Where the agent first chose another than was logged.

    def trace(self, runner: Runner) -> Trace:
        try:
            # Episode 0 would have to show each compared label, and a branch may lack one.
            return runner.run(self._logged.record.seed or 0, 1, play=self._play)
        except RsaError as error:
            place = f"the branch from step {self._branch.step}"
            raise RsaError(str(error).replace("episode 1", place, 1)) from error.__cause__

    def _play(self, env: Env, agent: Agent, episode: Episode, *more: Any, **_: Any) -> Trace:
        if episode.tape:
            episode.tape.varied = self._logged.record.varied
        return play(env, agent, episode, *more, stepping=partial(self._steps, agent, episode))

    def _steps(
        self,
        agent: Agent,
        episode: Episode,
        env: Env,
        choices: Iterator[Any],
        seed: int,
        options: Any,
        **more: Any,
    ) -> Iterator[Transition]:
        branch, look = self._branch, _FIRST_LOOK
        steps = self._logged.transitions(env, self._actions(env, agent, choices), **more)
        for number, transition in enumerate(steps):
            self._info, step = transition[1], Step(*transition, env.unwrapped)
            if number <= branch.step or (branch.is_logged and branch.use == "own"):
                self._logged.check(env, step, number)
            # Redrawn, the logged actions may lead where the next of them cannot be taken.
            has_strayed = branch.is_logged and self._logged.difference(step, number)
            yield transition
            if has_strayed:
                break
            if self._stops_early and number == branch.step + look:
                look *= 2
                if not (step.terminated or step.truncated) and self._is_decided(episode):
                    break
        self.has_drawn = bool(self._states) and self._states != self._pickled_states()

    def _actions(self, env: Env, agent: Agent, choices: Iterator[Any]) -> Iterator[Any]:
        branch, logged = self._branch, self._logged.actions
        last = len(logged) if branch.is_logged else branch.step
        for number in range(last) if branch.is_logged else count():
            if number == branch.step and branch.use != "own":
                self._redraw(env, agent)
            # The agent is asked at every step, so that its memory sees them all.
            action = next(choices)
            if number < last:
                if branch.is_logged and self.first_other is None:
                    self.first_other = None if _is_same(action, logged[number]) else number
                action = logged[number]
                action = action if type(action) is int else deepcopy(action)  # Envs change them.
            elif number - last == self.held < branch.steps and self._may_hold(env):
                action, self.held = played(branch.action, env.action_space), self.held + 1
            else:
                yield action
                continue
            if follow := getattr(agent, "_follow", None):
                follow(action)
            yield action

    def _may_hold(self, env: Env) -> bool:
        return is_allowed(self._branch.action, env.action_space, mask_of(env, self._info))

    def _redraw(self, env: Env, agent: Agent) -> None:
        digest = hashlib.sha256(repr((self._branching.seed, *self._branch)).encode()).digest()
        seed = int.from_bytes(digest[:8])
        # They are looked for again, as the reset or a step may have made new ones.
        self._generators = generators_of_agent(agent) | generators_of_env(env)
        seed_global_generators(derived_seed(seed, 0))
        reseed(self._generators, seed)
        if self._branch.use == "sameness":
            self._states = self._pickled_states()

    def _pickled_states(self) -> bytes:
        return pickle.dumps((list(map(state_of, self._generators.values())), global_states()))

    def _is_decided(self, episode: Episode) -> bool:
        """Whether no later step could change the verdict."""
        rule = self._branching.rule
        evaluation = Findings(rule, amended(episode.trace(), ended="interrupted")).evaluation
        return evaluation.decided(rule.rules[0].formula, 0) is not None


def _is_same(action: Any, logged: Any) -> bool:
    try:
        return checksum(action) == checksum(logged) or np.allclose(action, logged, atol=1e-6)
    except (TypeError, ValueError):
        return False
