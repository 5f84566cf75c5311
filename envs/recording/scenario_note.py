"""The note in `info` by which a scenario's env tells the rule wrappers what really happened.

It is no dict, so that a vector env passes it on whole.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from rsa_sim.envs.recording.actions import as_sent
from rsa_sim.files.log.replay_record import LoggedEnv, checksum
from rsa_sim.files.scenario.vary import Conditions

NOTE = "undisturbed"  # Its key.


class Swap(NamedTuple):
    """The env's observation or action, and the checksum of the agent's, which took its place."""

    real: Any
    agents: int

    @classmethod
    def of(cls, real: Any, agents: Any) -> Swap:
        return cls(as_sent(real), checksum(agents))

    def undone(self, value: Any) -> Any:
        """The real value for the agent's. None if a wrapper has changed that since."""
        if isinstance(value, dict) and value.keys() == {"observation", "rules"}:  # A monitor's.
            inner = self.undone(value["observation"])
            return None if inner is None else value | {"observation": inner}
        return self.real if checksum(value) == self.agents else None


class Start(NamedTuple):
    """How an episode was set up. All but `conditions` are as in its `ReplayRecord`."""

    conditions: Conditions
    env: LoggedEnv | None
    varied: Conditions
    options: dict[str, Any] | None
    disturbances: Conditions
    disturbance_seed: int


class Note(NamedTuple):
    """`obs` and `action` are None if they are not disturbed. Only a reset's has a `start`."""

    obs: Swap | None
    action: Swap | None
    start: Start | None
