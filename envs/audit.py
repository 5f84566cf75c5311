"""`AuditRules`, the wrapper that checks rules on each episode of a single env when it ends."""

from typing import Any

import gymnasium

from rsa_sim.engine.rules import Rules, prepare
from rsa_sim.envs.record import Env, RecordTrace
from rsa_sim.envs.recording.env_checks import refuse_taken, single_env
from rsa_sim.envs.recording.episode import Info
from rsa_sim.envs.recording.signal_sources import StepDefine
from rsa_sim.envs.recording.wrapper_parts import AuditsTraces, record_arguments, recorder_for
from rsa_sim.envs.rerun.replay_recorder import ReplayRecorder, logged_env
from rsa_sim.files.scenario.vary import Conditions
from rsa_sim.files.text import PathLike
from rsa_sim.models.labelling import LabelsLike


class AuditRules(AuditsTraces, RecordTrace):
    """Checks rules on each episode of an env, and reports them in the last step's `info`.

    Each rule's result has `holds`, its `outcome`, the `step` that decided it, its number of
    `obligations`, and a `margin` if it compares numbers. Rules read numbers by paths such as
    `obs[2]`, `action`, `reward` and `info.speed`. Episodes are also recorded, as by `RecordTrace`.
    Put this wrapper outside any `TimeLimit`, or it never sees truncation.

    Args:
        env: A Gymnasium env.
        rules: A rule, a list of rules, or a mapping from name to rule.
        labels: What is true at a step, as for `RecordTrace`.
        log: A file to append each episode to, before `step` returns. `rsa-sim audit` reads it.
        info_key: Where in `info` the results go.
        buffer_length: How many of the latest episodes to keep in `traces` and `assessments`.
        define: Names for rules to use. Each is text, such as "obs[2]" or "abs(angle) > 0.1", or a
            function of a `Step` that gives a number, a bool or None.
        lapses: Add to each result how many times the rule was at fault.
        replay: Whether the log gets what `replay` needs, which includes the env's arguments.
        conditions: Plain values for each trace and log line, such as {"training_seed": 3}. An
            audit can group by them.
        dt: The seconds that a step lasts, for windows such as `F[0,0.5s]`. By default the env's
            own, where that is sure.

    Example:
        >>> import gymnasium
        >>> from rsa_sim.envs import AuditRules
        >>> lake = gymnasium.make("FrozenLake-v1", is_slippery=False)
        >>> env = AuditRules(lake, {"dry": "G !hole"}, define={"hole": "obs == 5"})
        >>> _ = env.reset(), env.step(2)
        >>> *_, info = env.step(1)
        >>> info["rules"]["dry"]
        {'holds': False, 'outcome': 'broken', 'step': 2, 'obligations': 0}
    """

    def __init__(
        self,
        env: Env,
        rules: Rules,
        labels: LabelsLike = None,
        log: PathLike | None = None,
        info_key: str = "rules",
        buffer_length: int = 100,
        *,
        define: StepDefine | None = None,
        lapses: bool = False,
        replay: bool = True,
        conditions: Conditions | None = None,
        dt: float | None = None,
    ) -> None:
        record_arguments(self, locals())
        gymnasium.Wrapper.__init__(self, single_env(env))
        self._recorder = recorder_for(self, prepare(rules), labels, define, buffer_length, dt)
        self._set_up_audit(log, info_key, lapses, conditions)
        self._set_up_episode()
        if replay and log is not None:
            self._episode.tape = ReplayRecorder(env, logged_env(env), reads_info=labels is None)

    def _begin(self, obs: Any, info: Info) -> None:
        refuse_taken(self._info_key, info, "info_key")
        self._episode.begin(obs, info)

    def _end(self, ended: str, info: Info) -> Info:
        results = self._episode.end(ended)
        refuse_taken(self._info_key, info, "info_key")
        return {**info, self._info_key: results}
