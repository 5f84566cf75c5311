"""The runner: given a world, an agent and a seed, it runs one episode and returns the trace."""

import hashlib
from contextlib import ExitStack
from dataclasses import astuple
from typing import Any

from rsa_sim.agents.rollouts import play
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import Origin, Trace, amended, data_of
from rsa_sim.envs.recording.env_checks import sources_for
from rsa_sim.envs.recording.episode import Recorder
from rsa_sim.envs.rerun.generators import seed_global_generators
from rsa_sim.envs.rerun.making import Env, users_code
from rsa_sim.envs.rerun.replay_recorder import ReplayRecorder
from rsa_sim.errors import RsaError, brief
from rsa_sim.experiments.agent_source import BUILT_IN, AgentSource
from rsa_sim.experiments.worlds import ModelWorld, World
from rsa_sim.models.model import structure_of


class Runner:
    """Runs episodes in any order and in any process: one never depends on another.

    It records the signals that `rules` read, and with `is_logged` what a replay needs. Making it
    checks that the world, the agent and the rules fit. Call `agent.build` before `run`.
    """

    def __init__(self, world: World, agent: AgentSource, rules: RuleSet, is_logged: bool) -> None:
        self.world, self.agent, self.rules, self.is_logged = world, agent, rules, is_logged
        agent.check(world)
        with world.make() as env:
            self._recorder(env)
            if agent.saved:
                agent.saved.check(env)
        self._origin = _origin(world, agent) if isinstance(world, ModelWorld) else None
        self.runs_users_code = self._origin is None or agent.name not in BUILT_IN
        self.name = self._name()
        self._reusable: tuple[Env, Recorder] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reusable": None}

    def run(self, seed: int, number: int) -> Trace:
        """The episode that is reset with `seed`. `number` names it, in the trace and in errors."""
        try:
            with users_code("the agent or the env"), ExitStack() as closing:
                agent = self.agent.for_episode(seed)
                env, recorder = self._reusable or self._new_env(seed, closing)
                recorder.number, recorder.sources.is_first_episode = number, number == 0
                if self.runs_users_code:
                    seed_global_generators(seed)
                trace = play(env, agent, recorder.episodes[0], seed, self.world.max_steps)
        except RsaError as error:
            if str(error).startswith(("episode ", "rule ", "definition ")):  # It names its place.
                raise
            raise RsaError(f"agent {brief(self.agent.name)}, episode {number}: {error}") from error
        trace = amended(trace, name=f"{self.name}/{number}")
        data_of(trace).origin, data_of(trace).model = self._origin, None
        return trace

    def _new_env(self, seed: int, closing: ExitStack) -> tuple[Env, Recorder]:
        """The env is kept for later episodes if that is safe, and else closed after this one."""
        seed_global_generators(seed)
        env = closing.enter_context(self.world.make())
        recorder = self._recorder(env)
        if self.world.may_reuse(env):
            self._reusable = env, recorder
            closing.pop_all()
        return env, recorder

    def _recorder(self, env: Env) -> Recorder:
        recorder = Recorder(sources_for(env, None, self.rules, vocabulary=self.world.vocabulary))
        episode = recorder.new_episode(env.unwrapped)
        if self.is_logged:
            episode.tape = ReplayRecorder(env, self.world.as_logged(env), reads_info=True)
        return recorder

    def _name(self) -> str:
        """A hash of all that decides the episodes. It starts the name of each trace."""
        agent, definitions = self.agent, self.rules.definitions
        rules: list[object] = [[(name, str(rule)) for name, rule in self.rules.formulas.items()]]
        rules += [definitions.texts] if definitions else []
        if isinstance(self.world, ModelWorld):  # Without the scenario's path, which may change.
            parts = (astuple(_origin(self.world, agent))[1:], *rules)
        else:
            parts = (astuple(self.world.recipe), *rules, agent.name, agent.seed, agent.training)
        return hashlib.sha256(repr((*parts, *map(_digest, agent.files()))).encode()).hexdigest()[:8]


def _origin(world: ModelWorld, agent: AgentSource) -> Origin:
    model = structure_of(world.model).dynamics.fingerprint()
    return Origin(world.source, model, agent.name, agent.seed, world.max_steps, agent.training)


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
