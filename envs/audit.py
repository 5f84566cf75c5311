"""Auditing each episode when it ends."""

from typing import Any

from gymnasium.utils import RecordConstructorArgs

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rules import Rules
from rsa_sim.envs.bookkeeping import Auditor, refuse_taken
from rsa_sim.envs.record import Env, Info, RecordTrace
from rsa_sim.files.text import PathLike
from rsa_sim.models.labelling import LabelsLike


class AuditRules(RecordTrace):
    """Records, and on an episode's last step puts each rule's result in `info[info_key]`.

    A result is {"holds", "outcome", "step", "obligations"}. With `log`, each episode is appended
    to that file before `step` returns. Put this wrapper outside any `TimeLimit`.
    """

    def __init__(
        self,
        env: Env,
        rules: Rules,
        labels: LabelsLike = None,
        log: PathLike | None = None,
        info_key: str = "rules",
        buffer_length: int = 100,
    ) -> None:
        RecordConstructorArgs.__init__(
            self,
            rules=rules,
            labels=labels,
            log=log,
            info_key=info_key,
            buffer_length=buffer_length,
            _disable_deepcopy=True,
        )
        super().__init__(env, labels, buffer_length)
        self._auditor, self._info_key = Auditor(rules, self._labeller.vocabulary, log), info_key

    @property
    def assessments(self) -> list[Assessment]:
        """Every node's statuses for the latest episodes, oldest first."""
        return self._auditor.assessments(self.traces)

    def close(self) -> None:
        super().close()
        self._auditor.spelling.report()

    def _begin(self, obs: Any, info: Info) -> None:
        refuse_taken(self._info_key, info, "info_key")
        super()._begin(obs, info)

    def _end(self, ended: str | None, info: Info) -> Info:
        super()._end(ended, info)
        assert self._latest is not None
        results = self._auditor.record(self._latest)
        refuse_taken(self._info_key, info, "info_key")
        return {**info, self._info_key: results}
