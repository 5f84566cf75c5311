"""Neural networks as policies: ONNX files, torch files and torch modules."""

import os
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import product
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from rsa_sim.agents.copies import AgentCopies
from rsa_sim.agents.sb3_loading import use_one_thread
from rsa_sim.errors import Cause, RsaError, brief, missing_extra, shorten

_ONNX_TYPES = {"float": "float32", "double": "float64"}  # NumPy names the others as ONNX does.
_PROBES = 16
_FAR = 1000.0  # The size of a probe's numbers, at which a last tanh gives -1 or 1.
_SQUASHED = 0.95  # With gSDE, SB3 stops at tanh(2), which is 0.96.
_WAY_ROUND = "wrap it in an object with act(observation, info), and give that as the agent"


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
        self._output = _action_among({each.name: each.name for each in self._session.get_outputs()})

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def action(self, observation: Any, space: spaces.Space[Any], mask: Any) -> Any:
        return _as_action(self._output_for(observation), space, mask)

    def probes(self, observations: list[Any]) -> list[Any]:
        return list(map(self._output_for, observations))

    def _output_for(self, observation: Any) -> Any:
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
        return self._session.run([self._output], feed)[0]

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

    def action(self, observation: Any, space: spaces.Space[Any], mask: Any) -> Any:
        if self._is_function:
            return self._module(observation)
        if self._form:
            return _as_action(self._output(observation, *self._form), space, mask)
        by_name = (False, True) if isinstance(observation, Mapping) else (False,)
        errors: list[Exception] = []
        for form in product(by_name, (True, False), (False, True)):
            try:
                action = _as_action(self._output(observation, *form), space, mask)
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
            return [copy._output(observation, *self._form) for observation in observations]

    def _output(self, observation: Any, by_name: bool, as_floats: bool, is_batch: bool) -> Any:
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
            output = self._module(**given) if by_name else self._module(given)
        if isinstance(output, tuple | list) and hasattr(self._module, "get_action"):
            raise RsaError(
                "the module gives several outputs and also has get_action(), so its first output "
                f"may not be the action; {_WAY_ROUND}"
            )
        chosen = _action_among(output)
        return chosen.cpu().numpy() if torch.is_tensor(chosen) else chosen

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


def load_network(kind: str, path: str) -> Any:
    """Each process loads a file once, and again if it has changed."""
    return _loaded(kind, path, os.stat(path).st_mtime_ns)


@lru_cache(maxsize=1)
def _loaded(kind: str, path: str, version: int) -> Any:
    try:
        return LOADERS[kind](path)
    except ModuleNotFoundError:
        raise
    except Exception as error:
        cause = shorten(str(error), 300)
        raise RsaError(f"{path} cannot be loaded as a policy for {kind}: {cause}") from None


def _action_among(outputs: Any) -> Any:
    """The output that is named `action` or `actions`, or else the first."""
    named = outputs._asdict() if hasattr(outputs, "_asdict") else outputs
    if isinstance(named, Mapping):
        return named[next(name for name in ("action", "actions", *named) if name in named)]
    return outputs[0] if isinstance(outputs, tuple) else outputs


def _as_action(output: Any, space: spaces.Space[Any], mask: Any) -> Any:
    """A box's action is clipped. A discrete one is given as its number, or as a score for each."""
    values = np.ravel(output)
    if values.dtype.kind in "biuf":
        if isinstance(space, spaces.Box) and values.size == space.low.size:
            return np.clip(values.reshape(space.shape), space.low, space.high).astype(space.dtype)
        if isinstance(space, spaces.Discrete) and values.size == 1 and values[0] % 1 == 0:
            if space.start <= values[0] < space.start + space.n:
                return int(values[0])
        elif isinstance(space, spaces.Discrete) and values.size == space.n:
            if np.isnan(values).any():
                raise RsaError("the network's score for an action is NaN")
            allowed = np.arange(values.size) if mask is None else np.flatnonzero(mask)
            return int(space.start + allowed[values[allowed].argmax()])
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
