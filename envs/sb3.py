"""`RuleCallback`, which logs rule results in Stable-Baselines3. It needs `rsa-sim[sb3]`."""

from collections import defaultdict, deque
from collections.abc import Callable
from functools import lru_cache
from math import inf, isfinite
from statistics import fmean
from typing import Any

from rsa_sim.engine.status import Outcome
from rsa_sim.envs.audit import AuditRules
from rsa_sim.errors import missing_extra, warn, whole_number

try:
    from stable_baselines3.common.callbacks import BaseCallback
except ModuleNotFoundError as error:
    raise missing_extra(error, "sb3") from None

__all__ = ["RuleCallback"]

# The terminal logger cuts longer keys short, and raises if two of them then collide.
_TERMINAL_KEY_LENGTH = 36
_TERMINAL = ("stdout", "log")
_ALL_BUT_CSV = (*_TERMINAL, "json", "tensorboard")
_COUNTED = ("holds", "step", "obligations", "lapses")
_EPISODES = "rules/episodes"


class RuleCallback(BaseCallback):
    """Logs each rule's curves. Wrap each env in `AuditRules`, and pass this to `learn`.

    Under `rules/NAME/`: the rate of `holds` and of each outcome, the mean `step` at which the rule
    was decided, and the mean number of `obligations` and of `lapses`, if those are counted. A rule
    with a margin has the mean of its finite `margin`s, and their share at minus infinity,
    `margin_neg_inf`. `rules/episodes` says how many episodes the means cover.

    Args:
        info_key: The `info_key` of the `AuditRules` wrappers.
        window: Take the means over this many latest episodes, not over those since the last dump.
        verbose: As for any Stable-Baselines3 callback.
    """

    def __init__(
        self, *, info_key: str = "rules", window: int | None = None, verbose: int = 0
    ) -> None:
        super().__init__(verbose)
        self._info_key = info_key
        self._window: deque[dict[str, float]] | None = (
            None if window is None else deque(maxlen=whole_number(window, "window", least=1))
        )
        self._means: dict[str, float] | None = None
        self._warned = False
        self._last_done: dict[int, int] = {}  # By env, the call at which it was last done.

    def _on_step(self) -> bool:
        for index, done in enumerate(self.locals["dones"]):
            if not done:
                continue
            info = self.locals["infos"][index]
            if self._info_key in info:
                self._add_episode(_measures(info[self._info_key]))
            elif not self._warned and not self._only_lost_a_life(index, info):
                self._warned = True
                warn(
                    f"an episode ended without info[{self._info_key!r}], so the rule curves miss "
                    "it; wrap each env in AuditRules, outside any TimeLimit"
                )
            self._last_done[index] = self.n_calls
        self._record_window()  # An algorithm may dump after any step.
        return True

    def _only_lost_a_life(self, index: int, info: dict[str, Any]) -> bool:
        """Whether the audited episode runs on past this end, as under `EpisodicLifeEnv`."""
        envs = self.training_env
        if info.get("TimeLimit.truncated") or not envs.env_is_wrapped(AuditRules, index)[0]:
            return False
        (trace,) = envs.get_attr("trace", index)
        return trace is not None and len(trace) > self.n_calls - self._last_done.get(index, 0)

    def _add_episode(self, measures: dict[str, float]) -> None:
        if self._window is None:
            for key, value in measures.items():
                _log(self.logger.record_mean, key, value)
            self.logger.record(_EPISODES, int(self.logger.name_to_value.get(_EPISODES, 0)) + 1)
        else:
            self._window.append(measures)
            self._means = None

    def _record_window(self) -> None:
        """Record the window's means, unless the logger still has them."""
        if not self._window or (self._means and _EPISODES in self.logger.name_to_value):
            return
        if self._means is None:
            columns = defaultdict(list)
            for measures in self._window:
                for key, value in measures.items():
                    columns[key].append(value)
            self._means = {key: fmean(values) for key, values in columns.items()}
        for key, mean in self._means.items():
            _log(self.logger.record, key, mean)
        self.logger.record(_EPISODES, len(self._window))


def _measures(results: dict[str, dict[str, Any]]) -> dict[str, float]:
    """One episode's value for each of the logger's keys."""
    found: dict[str, float] = {}
    for name, result in results.items():
        values = {key: result[key] for key in _COUNTED if key in result}
        values |= {outcome.value: result["outcome"] == outcome for outcome in Outcome}
        if (margin := result.get("margin")) is not None:
            values["margin_neg_inf"] = margin == -inf
            values |= {"margin": margin} if isfinite(margin) else {}
        found |= {f"rules/{name}/{measure}": float(value) for measure, value in values.items()}
    return found


def _log(record: Callable[..., None], key: str, value: float) -> None:
    """Record a value for every output. The terminal gets only `holds`, and CSV a quoted key."""
    is_shown = key.endswith("/holds") and len(key) <= _TERMINAL_KEY_LENGTH and key.isprintable()
    hidden_from: tuple[str, ...] = () if is_shown else _TERMINAL
    if (cell := _csv_cell(key)) != key:
        record(cell, value, exclude=_ALL_BUT_CSV)
        hidden_from += ("csv",)
    record(key, value, exclude=hidden_from or None)


@lru_cache(maxsize=1024)
def _csv_cell(key: str) -> str:
    """Stable-Baselines3 writes keys into its CSV header unquoted, and needs that on one line."""
    key = "".join(c if c.isprintable() else repr(c)[1:-1] for c in key)
    return '"' + key.replace('"', '""') + '"' if "," in key or '"' in key else key
