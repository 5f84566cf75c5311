"""Neural networks as policies: ONNX files, torch files and torch modules."""

import os
import re
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from rsa_sim.agents.actions import has_nan
from rsa_sim.agents.copies import AgentCopies
from rsa_sim.agents.sb3_loading import use_one_thread
from rsa_sim.errors import Cause, RsaError, brief, missing_extra, shorten

_ONNX_TYPES = {"float": "float32", "double": "float64"}  # NumPy names the others as ONNX does.
_PROBES = 16
_FAR = 1000.0  # The size of a probe's numbers, at which a last tanh gives -1 or 1.
_SQUASHED = 0.95  # With gSDE, SB3 stops at tanh(2), which is 0.96.
_WAY_ROUND = "wrap it in an object with act(observation, info), and give that as the agent"
_ACTION_NAMES = ("action", "actions")
# In protobuf: the key "location" of a tensor's external data, and the length of its value.
_LOCATION = re.compile(rb"\n\x08location\x12([\x80-\xff]?[\x00-\x7f])")

Best = Callable[[Any], int]  # From a score for each action to the place of the one to take.


class OnnxNetwork:
    """A session of ONNX Runtime. It has no memory, so all episodes share it."""

    def __init__(self, path: str) -> None:
        try:
            import onnxruntime
        except ModuleNotFoundError as error:
            raise missing_extra(error, "onnx") from None
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # More threads only slow a single observation down.
        self._session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
        self._inputs = self._session.get_inputs()
        self._names = [each.name for each in self._session.get_outputs()]
        self._output = _action_among({name: name for name in self._names})
        self._is_checked = False

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def action(self, observation: Any, space: spaces.Space[Any], best: Best) -> Any:
        if not self._is_checked and isinstance(space, spaces.Box):
            outputs = self._run(observation, *self._names)
            _check_outputs(dict(zip(self._names, outputs, strict=True)), space)
            self._is_checked = True
        return _as_action(self._run(observation, self._output)[0], space, best)

    def probes(self, observations: list[Any]) -> list[Any]:
        return [self._run(observation, self._output)[0] for observation in observations]

    def _run(self, observation: Any, *names: str) -> Any:
        is_dict = isinstance(observation, Mapping)
        given = observation if is_dict else {self._inputs[0].name: observation}
        feed = {}
        for wanted in self._inputs:
            kind = wanted.type.removeprefix("tensor(").removesuffix(")")
            if wanted.name not in given:
                raise self._misfit(observation)
            value = np.asarray(given[wanted.name], _ONNX_TYPES.get(kind, kind))
            if len(wanted.shape) == value.ndim + 1:
                value = value[None]
            sizes = zip(wanted.shape, value.shape, strict=False)
            is_other_size = any(isinstance(size, int) and size != own for size, own in sizes)
            if is_other_size or len(wanted.shape) != value.ndim:
                raise self._misfit(observation)
            feed[wanted.name] = value
        return self._session.run(names, feed)

    def _misfit(self, observation: Any) -> RsaError:
        inputs = {each.name: tuple(each.shape) for each in self._inputs}
        return RsaError(
            f"the network has the inputs {inputs}, but the observation has the shape "
            f"{_shapes(observation)}; if it needs more, such as a memory, {_WAY_ROUND}"
        )


class TorchNetwork:
    """A torch module, for one episode.

    A module does not declare its input. So the first call tries the observation without a batch
    axis and with one, as floats and in its own type, and later calls keep the form that worked.
    A module that takes no tensor is called as any function is.
    """

    def __init__(self, module: Any) -> None:
        self._module = module
        self._torch = sys.modules["torch"]
        weights = next((w for w in module.parameters() if w.is_floating_point()), None)
        self._floats = self._torch.float32 if weights is None else weights.dtype
        self._device = None if weights is None else weights.device
        self._in_training = [part for part in module.modules() if getattr(part, "training", False)]
        self._form: tuple[bool, bool, bool] | None = None
        self._is_function = False

    def action(self, observation: Any, space: spaces.Space[Any], best: Best) -> Any:
        if self._is_function:
            return self._module(observation)
        if self._form:
            return _as_action(self._chosen(self._outputs(observation, *self._form)), space, best)
        by_name = (False, True) if isinstance(observation, Mapping) else (False,)
        errors: list[Exception] = []
        for form in product(by_name, (True, False), (False, True)):
            try:
                outputs = self._outputs(observation, *form)
                _check_outputs(outputs, space)
                action = _as_action(self._chosen(outputs), space, best)
            except Exception as error:  # torch has no one class for an input that does not fit.
                errors.append(error)
            else:
                self._form = form
                return action
        ours = next((error for error in errors if isinstance(error, RsaError)), None)
        if not ours:
            with suppress(Exception):
                action = self._module(observation)
                self._is_function = True
                return action
        last_line = str(errors[1]).strip().rpartition("\n")[2]
        raise ours or RsaError(
            f"the module does not take an observation of the shape {_shapes(observation)} "
            f"({shorten(last_line, 200)}); give the part of it that chooses the action, such as "
            f"its actor, or {_WAY_ROUND}"
        )

    def probes(self, observations: list[Any]) -> list[Any]:
        """The outputs of a copy, which leave the episode's memory and luck as they are."""
        copies = AgentCopies(self._module)
        if copies.error or not self._form:
            return []
        copy = TorchNetwork(copies.new())
        with self._torch.random.fork_rng(devices=[]):
            return [copy._chosen(copy._outputs(each, *self._form)) for each in observations]

    def _outputs(self, observation: Any, by_name: bool, as_floats: bool, is_batch: bool) -> Any:
        torch = self._torch

        def tensor(value: Any) -> Any:
            dtype = self._floats if as_floats else None
            made = torch.as_tensor(np.array(value), dtype=dtype, device=self._device)
            return made[None] if is_batch else made

        if isinstance(observation, Mapping):
            numeric = {key: v for key, v in observation.items() if not isinstance(v, str)}
            given = {key: tensor(value) for key, value in numeric.items()}
        else:
            given = tensor(observation)
        with torch.no_grad(), self._evaluating():
            outputs = self._module(**given) if by_name else self._module(given)
        if isinstance(outputs, tuple | list) and hasattr(self._module, "get_action"):
            raise RsaError(
                "the module gives several outputs and also has get_action(), so its first output "
                f"may not be the action; {_WAY_ROUND}"
            )
        return outputs

    def _chosen(self, outputs: Any) -> Any:
        chosen = _action_among(outputs)
        return chosen.cpu().numpy() if self._torch.is_tensor(chosen) else chosen

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        """Turn dropout and batch statistics off, and leave the user's module as it was."""
        for part in self._in_training:
            part.training = False
        try:
            yield
        finally:
            for part in self._in_training:
                part.training = True


def network_of(agent: Any) -> OnnxNetwork | TorchNetwork | None:
    """None unless the agent is a network with no `act` or `predict` of its own."""
    if isinstance(agent, OnnxNetwork):
        return agent
    torch = sys.modules.get("torch")
    if torch is None or hasattr(agent, "act") or hasattr(agent, "predict"):
        return None
    return TorchNetwork(agent) if isinstance(agent, torch.nn.Module) else None


def seems_unscaled(network: OnnxNetwork | TorchNetwork, observation: Any, space: Any) -> bool:
    """Whether the outputs are squashed into -1 to 1 where the actions have other bounds.

    SAC and TQC are exported so. Extreme observations show it: the outputs stop at about -1 and 1.
    """
    if not isinstance(space, spaces.Box) or not space.is_bounded():
        return False
    has_other_bounds = np.ravel((space.low != -1) | (space.high != 1))
    if not has_other_bounds.any():
        return False
    generator = np.random.default_rng(0)

    def extreme(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: extreme(part) for key, part in value.items()}
        if np.asarray(value).dtype.kind != "f":
            return value
        return generator.uniform(-_FAR, _FAR, np.shape(value)).astype(np.asarray(value).dtype)

    try:
        outputs = network.probes([extreme(observation) for _ in range(_PROBES)])
        values = np.reshape(outputs, (_PROBES, space.low.size))
    except Exception:  # A network need not take what no env would give it.
        return False
    reach = np.array([-values.min(axis=0), values.max(axis=0)])
    return bool((((reach > _SQUASHED) & (reach <= 1)).all(axis=0) & has_other_bounds).any())


def unscaled_cause(space: Any) -> Cause:
    return Cause(
        "the network's outputs stay within -1 to 1, as those of an exported SAC or TQC do, but "
        f"the actions are {shorten(str(space), 100)}, and outputs are never rescaled; if it was "
        "trained with rescaling, end the network with low + (output + 1) / 2 * (high - low), and "
        f"if not, {_WAY_ROUND}"
    )


def _torch_module(path: str) -> Any:
    import torch

    use_one_thread()
    with zipfile.ZipFile(path) as archive:
        names = {os.path.basename(name) for name in archive.namelist()}
    if "constants.pkl" in names:
        return torch.jit.load(path, map_location="cpu")
    if "data.pkl" in names:
        raise RsaError(
            "torch.save wrote it, so it lacks the network's code; save the policy with "
            "torch.export, or load it yourself and give it as module:attribute"
        )
    with open(path, "rb") as file:
        return torch.export.load(file).module()


# By the word before the colon in --agent: the function from a path to the policy.
LOADERS: dict[str, Callable[[str], Any]] = {"onnx": OnnxNetwork, "torch": _torch_module}


def network_file(agent: str) -> tuple[str, str] | None:
    """The kind and the full path, if a text of --agent names a file that `LOADERS` can load."""
    kind, colon, path = agent.partition(":")
    if not colon and agent.lower().endswith((".onnx", ".pt", ".pt2")):
        kind = "onnx" if agent.lower().endswith(".onnx") else "torch"
        raise RsaError(f"name the kind of the file too, as in {kind}:{agent}")
    if not colon or kind.lower() not in LOADERS:
        return None
    if not os.path.isfile(os.path.expanduser(path)):
        raise RsaError(f"there is no file {brief(path)}")
    return kind.lower(), os.path.abspath(os.path.expanduser(path))


def network_paths(kind: str, path: str) -> list[str]:
    """The file, and those in which an ONNX model keeps its weights."""
    named = _external_data(path, os.stat(path).st_mtime_ns) if kind == "onnx" else []
    return [path, *filter(os.path.isfile, named)]


@lru_cache(maxsize=1)
def _external_data(path: str, version: int) -> list[str]:
    """ONNX Runtime does not tell these files, and the package onnx may not be installed."""
    with open(path, "rb") as file:
        model = file.read()
    names = set()
    for found in _LOCATION.finditer(model):
        length = sum((byte & 127) << 7 * place for place, byte in enumerate(found[1]))
        names.add(model[found.end() : found.end() + length].decode(errors="replace"))
    return [os.path.join(os.path.dirname(path), name) for name in sorted(names)]


def load_network(kind: str, path: str) -> Any:
    """Each process loads a network once, and again if one of its files has changed."""
    version = tuple(os.stat(each).st_mtime_ns for each in network_paths(kind, path))
    return _loaded(kind, path, version)


@lru_cache(maxsize=1)
def _loaded(kind: str, path: str, version: tuple[int, ...]) -> Any:
    try:
        return LOADERS[kind](path)
    except ModuleNotFoundError:
        raise
    except Exception as error:
        cause = shorten(str(error), 300)
        raise RsaError(f"{path} cannot be loaded as a policy for {kind}: {cause}") from None


def _action_among(outputs: Any) -> Any:
    """The output that is named `action` or `actions`, or else the first that is no `value`."""
    named = _by_name(outputs)
    others = sorted(named, key=lambda name: name == "value")
    return named[next(name for name in (*_ACTION_NAMES, *others) if name in named)]


def _by_name(outputs: Any) -> Mapping[Any, Any]:
    if isinstance(outputs, tuple):
        return dict(zip(getattr(outputs, "_fields", range(len(outputs))), outputs, strict=True))
    return outputs if isinstance(outputs, Mapping) else {"action": outputs}


def _check_outputs(outputs: Any, space: spaces.Space[Any]) -> None:
    """Refuse what may be a mean and its spread, as only the user knows how they give an action."""
    named = _by_name(outputs)
    if not isinstance(space, spaces.Box) or any(name in named for name in _ACTION_NAMES):
        return
    arrays = {name: output for name, output in named.items() if hasattr(output, "shape")}
    shapes = [tuple(array.shape) for array in arrays.values()]
    sizes = [prod(array.shape) for name, array in arrays.items() if name != "value"]
    is_like_sb3 = shapes[1:] == [(1, 1), (1,)]  # A value and a log probability.
    if not is_like_sb3 and sizes.count(space.low.size) > 1:
        raise RsaError(
            f"the network's outputs have the shapes {shapes}, like a mean and its spread, so its "
            "first output may not be the action; end the network with any tanh and rescaling, "
            "and make the result its only output or name it `action`"
        )


def _as_action(output: Any, space: spaces.Space[Any], best: Best) -> Any:
    """A box's action is clipped. A discrete one is given as its number, or as a score for each."""
    values = np.ravel(output)
    if values.dtype.kind in "biuf":
        if isinstance(space, spaces.Box) and values.size == space.low.size:
            clipped = np.clip(values.reshape(space.shape), space.low, space.high)
            # Whole numbers would hide a NaN.
            return clipped if has_nan(clipped) else clipped.astype(space.dtype)
        if isinstance(space, spaces.Discrete) and values.size == 1 and values[0] % 1 == 0:
            if space.start <= values[0] < space.start + space.n:
                return int(values[0])
        elif isinstance(space, spaces.Discrete) and values.size == space.n:
            if has_nan(values):
                raise RsaError("the network's score for an action is NaN")
            return int(space.start + best(values))
        elif isinstance(space, spaces.MultiDiscrete | spaces.MultiBinary):
            is_whole = values.size == np.prod(space.shape) and (values == values // 1).all()
            if is_whole and space.contains(values.reshape(space.shape).astype(space.dtype)):
                return values.reshape(space.shape).astype(space.dtype)
    raise RsaError(
        f"the network's output, of the shape {np.shape(output)} and the type {values.dtype}, is no "
        f"action in {shorten(str(space), 100)}; {_WAY_ROUND}"
    )


def _shapes(observation: Any) -> object:
    if isinstance(observation, Mapping):
        return {key: np.shape(value) for key, value in observation.items()}
    return np.shape(observation)
