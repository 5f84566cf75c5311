"""From what an environment returns to labels, in one way for wrappers and models."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from rsa_sim.engine.steps import Labels, StepLike, as_labels, checked_label, checked_set
from rsa_sim.errors import RsaError, brief

_MOST_REMEMBERED = 4096


@dataclass(slots=True)
class Step:
    """What a labeller sees. At reset the action is None and the reward 0.0. `env` is unwrapped."""

    obs: Any
    info: dict[str, Any]
    action: Any = None
    reward: Any = 0.0
    terminated: bool = False
    truncated: bool = False
    env: Any = None


LabelsLike = Mapping[str, Callable[[Step], Any]] | Callable[[Step], StepLike] | str | None


class Labeller:
    """`label` gives a step's labels. Callers add the place to its errors."""

    def __init__(self, labels: LabelsLike) -> None:
        self.vocabulary: Labels | None = None
        self.label: Callable[[Step], Labels]
        if isinstance(labels, Mapping):
            self._names = [checked_label(name) for name in labels]
            self._predicates = [(1 << n, predicate) for n, predicate in enumerate(labels.values())]
            for name, predicate in labels.items():
                if not callable(predicate):
                    raise RsaError(
                        f"label {brief(name)} needs a function of a step, not {brief(predicate)}"
                    )
            self._sets: dict[int, Labels] = {}
            self.vocabulary, self.label = frozenset(self._names), self._by_predicates
            return
        function = imported(labels, "labels") if isinstance(labels, str) else labels
        if function is not None and not callable(function):
            raise RsaError(
                "labels is a mapping from label to predicate, a function of a step, or its name "
                f"as 'module:function', not {brief(function)}"
            )
        self._function, self.label = function or _from_info, self._by_function

    def _by_predicates(self, step: Step) -> Labels:
        present = 0
        try:
            for bit, predicate in self._predicates:
                if predicate(step):
                    present |= bit
        except Exception as error:
            name = self._names[bit.bit_length() - 1]
            raise RsaError(f"the predicate for label {brief(name)} {raised(error)}") from error
        try:
            return self._sets[present]
        except KeyError:
            if len(self._sets) >= _MOST_REMEMBERED:
                self._sets.clear()
            names = frozenset(name for n, name in enumerate(self._names) if present >> n & 1)
            return self._sets.setdefault(present, checked_set(names))

    def _by_function(self, step: Step) -> Labels:
        try:
            labels = self._function(step)
            if isinstance(labels, str):
                raise RsaError(f"the labels are the bare string {brief(labels)}; put it in a list")
            return as_labels(labels)
        except RsaError:
            raise
        except Exception as error:
            name = getattr(self._function, "__name__", self._function)
            raise RsaError(f"the labeller {brief(name)} {raised(error)}") from error


def _from_info(step: Step) -> Any:
    if "labels" not in step.info:
        raise RsaError("info has no 'labels'; pass labels=, such as {'fell': lambda step: ...}")
    return step.info["labels"]


def raised(error: Exception) -> str:
    return f"raised {type(error).__name__}: {error}"


def imported(name: str, what: str) -> Any:
    """The object called "module:attribute"."""
    if ":" not in name:
        raise RsaError(f"{what}: {brief(name)} is not of the form 'module:attribute'")
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        raise RsaError(f"{what}: importing {brief(name)} {raised(error)}") from error
