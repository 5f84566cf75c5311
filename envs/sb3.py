"""Rule curves in Stable-Baselines3's logger. This needs the extra `rsa-sim[sb3]`."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from rsa_sim.engine.status import Outcome
from rsa_sim.errors import warn

__all__ = ["RuleCallback"]

# The terminal logger cuts longer keys short, and raises if two of them then collide.
_TERMINAL_KEY_LENGTH = 36
_TERMINAL = ("stdout", "log")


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

    def _on_step(self) -> bool:
        for done, info in zip(self.locals["dones"], self.locals["infos"], strict=True):
            if done and self._info_key in info:
                for name, result in info[self._info_key].items():
                    self._record(name, result)
            elif done and not self._warned:
                self._warned = True
                warn(
                    f"an episode ended without info[{self._info_key!r}], so the rule curves miss "
                    "it; wrap each env in AuditRules, outside any TimeLimit"
                )
        return True

    def _record(self, name: str, result: dict[str, Any]) -> None:
        values = {measure: result[measure] for measure in ("holds", "step", "obligations")}
        values |= {outcome.value: result["outcome"] == outcome for outcome in Outcome}
        for measure, value in values.items():
            key = f"rules/{name}/{measure}"
            is_shown = (
                measure == "holds" and len(key) <= _TERMINAL_KEY_LENGTH and name.isprintable()
            )
            self.logger.record_mean(key, float(value), exclude=None if is_shown else _TERMINAL)
