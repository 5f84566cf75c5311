"""Names for a user's functions and objects, which differ if the things do.

A name is the same in every process and run, so that an agent that is logged twice is known as one.
"""

import hashlib
import os
import pkgutil
import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium
import numpy as np

from rsa_sim.agents.networks import network_paths
from rsa_sim.envs.object_parts import defining_module, is_library, parts_of_function
from rsa_sim.envs.rerun.making import name_of

_PLAIN = (type(None), bool, int, float, complex, str, range, np.generic, np.dtype)
# Each episode seeds these anew, so their state is no part of an agent.
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)


def distinct_name(thing: Any) -> str:
    """module:name for what can be imported so. Any other name ends in a hash of the thing."""
    name = name_of(thing)
    with suppress(Exception):
        # Every script is __main__, and a notebook defines one name many times.
        if ":" in name and not name.startswith("__main__:") and pkgutil.resolve_name(name) is thing:
            return name
    return f"{name}#{content_hash(thing)}"


def content_hash(thing: Any, sets: tuple[int, ...] = ()) -> str:
    """Of its code and of all that it holds or reads. `sets` has the ids of those that it is in."""
    digest = hashlib.sha256()
    # By id, the number of each part so far. The part is kept, so that no other gets its id.
    seen: dict[int, tuple[int, Any]] = {}
    waiting = [thing]
    while waiting:
        part = waiting.pop()
        if isinstance(part, bytes):
            digest.update(b"%d:" % len(part) + part)
        elif isinstance(part, _PLAIN):
            digest.update(f"{part!r},".encode(errors="replace"))
        elif isinstance(part, set | frozenset):  # Its order differs between processes.
            members = () if id(part) in sets else part
            hashes = sorted(content_hash(one, (*sets, id(part))) for one in members)
            digest.update(repr(hashes).encode())
        elif type(part) is not tuple and id(part) in seen:  # Equal tuples are shared by chance.
            digest.update(b"@%d," % seen[id(part)][0])
        else:
            if type(part) is not tuple:
                seen[id(part)] = len(seen), part
            parts = _parts(part)
            digest.update(f"{type(part).__qualname__}({len(parts)},".encode())
            waiting += parts
    return digest.hexdigest()[:8]


def file_hash(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _parts(thing: Any) -> list[Any]:
    if type(thing) in (list, tuple):
        return list(thing)
    if type(thing) is dict:
        return list(thing.items())
    if isinstance(thing, np.ndarray):
        return [thing.shape, thing.tolist() if thing.dtype.hasobject else thing.tobytes()]
    if isinstance(thing, ModuleType):
        return [thing.__name__]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, FunctionType):
        code = name_of(thing) if is_library(defining_module(thing)) else thing.__code__
        return [code, *(part for _, part in parts_of_function(thing))]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, type):
        own = {} if is_library(defining_module(thing)) else vars(thing)
        members = [item for item in own.items() if item[0][:2] != "__" or callable(item[1])]
        return [name_of(thing), thing.__bases__, *members]
    try:
        return _parts_of_object(thing)
    except Exception:  # It cannot be pickled, as a lock or an ONNX session cannot.
        return [type(thing), getattr(thing, "__dict__", None)]


def _parts_of_object(thing: Any) -> list[Any]:
    """What decides its actions. Whatever changes just by its being used is left out."""
    torch = sys.modules.get("torch")
    if isinstance(thing, _GENERATORS) or (torch and isinstance(thing, torch.Generator)):
        return []
    if isinstance(thing, gymnasium.Space):
        return [repr(thing)]
    if isinstance(thing, gymnasium.Env):
        spec = thing.unwrapped.spec
        return [type(thing.unwrapped), *([str(thing), spec.kwargs] if spec else [])]
    if torch and isinstance(thing, torch.Tensor):
        return [thing.detach().cpu().double().numpy()]
    if hasattr(type(thing), "get_vec_normalize_env"):  # A model of Stable-Baselines3.
        return [thing.policy, getattr(thing.get_vec_normalize_env(), "obs_rms", None)]
    if torch and isinstance(thing, torch.nn.Module):
        settings = {key: value for key, value in vars(thing).items() if isinstance(value, _PLAIN)}
        settings.pop("training", None)
        return [type(thing), repr(thing), settings, dict(thing.state_dict()), *thing.children()]
    onnxruntime = sys.modules.get("onnxruntime")
    if onnxruntime and isinstance(thing, onnxruntime.InferenceSession):
        path = getattr(thing, "_model_path", None)  # If it was made from bytes, it holds them.
        if path:
            return [path, *map(file_hash, network_paths("onnx", os.path.abspath(path)))]
    if isinstance(thing, Mapping) and not hasattr(thing, "__dict__"):
        return [getattr(thing, "default_factory", None), *thing.items()]
    reduced = thing.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
