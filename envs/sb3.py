"""Rule curves in Stable-Baselines3's logger. This needs the extra `rsa-sim[sb3]`."""

from typing import Any

from rsa_sim.engine.status import Outcome
from rsa_sim.envs.audit import AuditRules
from rsa_sim.errors import missing_extra, warn

try:
    from stable_baselines3.common.callbacks import BaseCallback
except ModuleNotFoundError as error:
    raise missing_extra(error, "sb3") from None

__all__ = ["RuleCallback"]

# The terminal logger cuts longer keys short, and raises if two of them then collide.
_TERMINAL_KEY_LENGTH = 36
_TERMINAL = ("stdout", "log")
_ALL_BUT_CSV = (*_TERMINAL, "json", "tensorboard")


class RuleCallback(BaseCallback):
    """Logs each rule's curves. Wrap each env in `AuditRules`, and pass this to `learn`.

    Under `rules/NAME/`, over the episodes since the last dump: the rate of `holds` and of each
    outcome, the mean `step` at which the rule was decided, and the mean number of `obligations`.

    Args:
        info_key: The `info_key` of the `AuditRules` wrappers.
        verbose: As for any Stable-Baselines3 callback.
    """

    def __init__(self, *, info_key: str = "rules", verbose: int = 0) -> None:
        super().__init__(verbose)
        self._info_key = info_key
        self._warned = False
        self._last_done: dict[int, int] = {}  # By env, the call at which it was last done.

    def _on_step(self) -> bool:
        for index, done in enumerate(self.locals["dones"]):
            if not done:
                continue
            info = self.locals["infos"][index]
            if self._info_key in info:
                for name, result in info[self._info_key].items():
                    self._record(name, result)
            elif not self._warned and not self._only_lost_a_life(index, info):
                self._warned = True
                warn(
                    f"an episode ended without info[{self._info_key!r}], so the rule curves miss "
                    "it; wrap each env in AuditRules, outside any TimeLimit"
                )
            self._last_done[index] = self.n_calls
        return True

    def _only_lost_a_life(self, index: int, info: dict[str, Any]) -> bool:
        """Whether the audited episode runs on past this end, as under `EpisodicLifeEnv`."""
        envs = self.training_env
        if info.get("TimeLimit.truncated") or not envs.env_is_wrapped(AuditRules, index)[0]:
            return False
        (trace,) = envs.get_attr("trace", index)
        return trace is not None and len(trace) > self.n_calls - self._last_done.get(index, 0)

    def _record(self, name: str, result: dict[str, Any]) -> None:
        values = {measure: result[measure] for measure in ("holds", "step", "obligations")}
        values |= {outcome.value: result["outcome"] == outcome for outcome in Outcome}
        for measure, value in values.items():
            self._record_mean(f"rules/{name}/{measure}", float(value), is_shown=measure == "holds")

    def _record_mean(self, key: str, value: float, *, is_shown: bool) -> None:
        is_shown = is_shown and len(key) <= _TERMINAL_KEY_LENGTH and key.isprintable()
        hidden_from: tuple[str, ...] = () if is_shown else _TERMINAL
        if (cell := _csv_cell(key)) != key:
            self.logger.record_mean(cell, value, exclude=_ALL_BUT_CSV)
            hidden_from += ("csv",)
        self.logger.record_mean(key, value, exclude=hidden_from or None)


def _csv_cell(key: str) -> str:
    """Stable-Baselines3 writes keys into its CSV header unquoted, and needs that on one line."""
    key = "".join(c if c.isprintable() else repr(c)[1:-1] for c in key)
    return '"' + key.replace('"', '""') + '"' if "," in key or '"' in key else key
