"""Computing a step's labels with the user's `labels=` functions, for wrappers and models."""

from __future__ import annotations

import dis
import inspect
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from rsa_sim.engine.steps import Labels, StepLike, as_labels, checked_label, checked_set
from rsa_sim.errors import RsaError, brief, warn

_MOST_REMEMBERED = 4096
_PATIENCE = 1000
NO_LABELS = checked_set(frozenset())
LATE_LABELS = "info['labels'] is not read, as the first reset gave none; make reset give them too"


@dataclass(slots=True)
class Step:
    """One step of an episode, as a labeller sees it.

    Attributes:
        obs: The observation after the action.
        info: The env's `info`.
        action: The action that led here. It is None at step 0, the reset.
        reward: The reward for that action, and 0.0 at step 0.
        terminated: Whether the episode reached its own end at this step.
        truncated: Whether a limit cut it off at this step.
        env: The unwrapped env, for what the observation does not show.
        agent: Whose step it is in a PettingZoo env, and None elsewhere.
    """

    obs: Any
    info: dict[str, Any]
    action: Any = None
    reward: Any = 0.0
    terminated: bool = False
    truncated: bool = False
    env: Any = None
    agent: Any = None


LabelsLike = Mapping[str, Callable[[Step], Any]] | Callable[[Step], StepLike] | str | None


class _CheckedPredicate:
    """A predicate whose answers are checked for common slips.

    A forgotten `return` is false for ever, and a forgotten call or `any` true for ever. Checks
    cost time, so after a real answer it puts the bare predicate in its place in `predicates`.
    """

    def __init__(self, name: str, predicate: Callable[[Step], Any], predicates: list[Any]) -> None:
        self._name = name
        self._predicate = predicate
        self._predicates = predicates
        self._position = len(predicates)
        self._silences = 0
        predicates.append((1 << self._position, self))

    def __call__(self, step: Step) -> Any:
        answer = self._predicate(step)
        if isinstance(answer, Iterator) or inspect.isroutine(answer):
            raise TypeError(f"it must return true or false, not {brief(answer)}")
        if answer is None and not self._silences and _returns_nothing(self._predicate):
            raise TypeError("it can only give None, and must give true or false; add a return")
        self._silences = self._silences + 1 if answer is None else 0
        if not 0 < self._silences < _PATIENCE:
            self.report()
            self._predicates[self._position] = 1 << self._position, self._predicate
        return answer

    def report(self) -> None:
        if self._silences > 1:
            self._silences = 0
            warn(
                f"so far the predicate for label {brief(self._name)} has given only None, "
                "which counts as false; is a return missing?"
            )


def _returns_nothing(function: Any) -> bool:
    """Whether its code has no way to return anything but None, as `info.get("crash")` has."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    if code is None:
        return False
    for before, instruction in pairwise(dis.get_instructions(code)):
        if instruction.opname == "RETURN_CONST" and instruction.argval is not None:
            return False
        follows_none = before.opname == "LOAD_CONST" and before.argval is None
        if instruction.opname == "RETURN_VALUE" and (
            instruction.is_jump_target or not follows_none
        ):
            return False
    return True


class Labeller:
    """`label` gives a step's labels. Callers add the place to its errors.

    `nesting` counts the `MonitorRules(observe=True)` around the observation that labels are for.
    """

    def __init__(self, labels: LabelsLike, nesting: int = 0) -> None:
        self.vocabulary: Labels | None = None
        self._nesting = nesting
        self._checks: list[_CheckedPredicate] = []
        self._label = self._prepared(labels)
        self.label = self._unnested if nesting else self._label
        self.awaits_reset = labels is None  # To see whether the env gives any.
        self.reads_info = labels is None
        self.has_no_source = False
        self.has_missed_labels = False  # The env gave some, though its first reset did not.

    def declare(self, vocabulary: Labels | None) -> None:
        """For an env that is known to give labels."""
        self.vocabulary = vocabulary
        self.awaits_reset = False

    def see_reset(self, info: Mapping[str, Any]) -> None:
        """If labels were left out and the first reset gives none, the vocabulary is empty."""
        if self.awaits_reset and "labels" not in info:
            self.vocabulary, self.has_no_source, self._label = NO_LABELS, True, self._no_labels
            self.label = self._unnested if self._nesting else self._label
        self.awaits_reset = False

    def report(self) -> None:
        for check in self._checks:
            check.report()

    def _prepared(self, labels: LabelsLike) -> Callable[[Step], Labels]:
        if isinstance(labels, Mapping):
            self._names = [checked_label(name) for name in labels]
            self._predicates: list[tuple[int, Callable[[Step], Any]]] = []
            for name, predicate in labels.items():
                if not callable(predicate):
                    raise RsaError(
                        f"label {brief(name)} needs a function of a step, not {brief(predicate)}"
                    )
                self._checks.append(_CheckedPredicate(name, predicate, self._predicates))
            self._sets: dict[int, Labels] = {}
            self.vocabulary = frozenset(self._names)
            return self._by_predicates
        function = imported(labels, "labels") if isinstance(labels, str) else labels
        if function is not None and not callable(function):
            raise RsaError(
                "labels is a mapping from label to predicate, a function of a step, or its name "
                f"as 'module:function', not {brief(function)}"
            )
        self._function = function or _from_info
        return self._by_function

    def unnested(self, obs: Any) -> Any:
        for _ in range(self._nesting):
            obs = obs["observation"]
        return obs

    def _unnested(self, step: Step) -> Labels:
        step.obs = self.unnested(step.obs)
        return self._label(step)

    def _no_labels(self, step: Step) -> Labels:
        if "labels" in step.info and not self.has_missed_labels:
            self.has_missed_labels = True
            warn(LATE_LABELS)
        return NO_LABELS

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
            if type(labels) is frozenset:
                return checked_set(labels)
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


def raised(error: BaseException) -> str:
    """How a user's code failed, to follow its name in a message."""
    if isinstance(error, SystemExit):
        return f"called sys.exit({'' if error.code is None else brief(error.code)})"
    return f"raised {type(error).__name__}: {error}"


_FOUND_IN = "A module must be installed, on PYTHONPATH, or in the folder where you run rsa-sim"


def imported(name: str, what: str) -> Any:
    """The object called "module:attribute"."""
    if ":" not in name:
        raise RsaError(f"{what}: {brief(name)} is not of the form 'module:attribute'")
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        module = name.partition(":")[0]
        hint = ""
        if module.endswith(".py") or "/" in module:
            hint = f"; name the module, not its file, as in policy:act for policy.py. {_FOUND_IN}"
        elif isinstance(error, ModuleNotFoundError) and error.name == module.partition(".")[0]:
            hint = f". {_FOUND_IN}"
        raise RsaError(f"{what}: importing {brief(name)} {raised(error)}{hint}") from error
