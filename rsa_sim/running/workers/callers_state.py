"""What a worker needs besides the runner: the user's code, its globals, and the registered envs.

A pickle names a function or a class by its module, and a worker imports that module anew. It then
lacks whatever the caller has changed since its own import, and may have another copy of the file.
"""

import hashlib
import io
import os
import pickle
import secrets
import sys
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import gymnasium

from rsa_sim.envs.object_parts import is_library
from rsa_sim.errors import RsaError
from rsa_sim.running.workers.child_process import in_child_process

_MAIN = ("__main__", "__mp_main__")  # Its functions are pickled with their globals.
# By module: its spec, which a reload replaces, and the digest of its file when that was first seen.
_first_seen: dict[str, tuple[object, str]] = {}


class _Global(NamedTuple):
    """A variable of a module, or of a class in that module."""

    module: str
    class_name: str | None
    name: str
    kind: str
    pickled: bytes
    is_whole: bool  # Otherwise `pickled` only serves to compare two values.
    identity: int  # Two names for one object stay so.

    @property
    def full_name(self) -> str:
        return ".".join(filter(None, (self.module, self.class_name, self.name)))

    def owner(self) -> Any:
        """The module or the class, in this process."""
        module = sys.modules[self.module]
        return getattr(module, self.class_name) if self.class_name else module

    def differs_here(self) -> bool:
        with suppress(Exception):
            own = vars(self.owner())[self.name]
            return _kind(own) != self.kind or _pickled(own, set())[0] != self.pickled
        return True


@dataclass
class CallersState:
    """Make it in the caller. A worker calls `restore` before its tasks, `check_code` after each.

    Args:
        has_initializer: Whether the executor sets its workers up itself. What it sets then stays.
    """

    has_initializer: bool
    run: str = field(default_factory=lambda: secrets.token_hex(8))
    path: list[str] = field(default_factory=lambda: list(map(os.path.abspath, sys.path)))
    digests: dict[str, str] = field(default_factory=lambda: _digests(list(sys.modules)))
    variables: list[_Global] = field(default_factory=list)
    specs: bytes = b""

    def add_changes(self, runner: object, agent: str, env: str) -> None:
        """Add what a Python program may have changed, in the modules that the runner leads to.

        Args:
            runner: Its pickle shows which modules it uses.
            agent: The agent's name, which may start with a module's.
            env: The env's name, likewise.
        """
        own = {name.partition(":")[0] for name in (agent, env) if ":" in name}
        found = set(own)
        _pickled(runner, found)
        specs = {}
        for name, spec in gymnasium.registry.items():
            # A function may make any env, and an id without a version means the latest.
            is_used = ":" in env or name.startswith(env)
            specs[name] = _pickled(spec, found if is_used else set())
            if is_used and isinstance(spec.entry_point, str):
                found.add(spec.entry_point.partition(":")[0])
        self.specs = zlib.compress(pickle.dumps(specs))
        done = set(_MAIN)
        while found - done:
            name = min(found - done)
            done.add(name)
            if name in self.digests or (name in own and _may_carry(name)):
                self.variables += _globals_of(sys.modules[name], found)

    def restore(self) -> None:
        """Make this process like the caller's."""
        differing = self._differing()
        if not self.has_initializer:
            restored: dict[int, Any] = {}
            for variable in differing:
                if variable.differs_here():  # Restoring another may have mended it.
                    _restore(variable, restored)
        elif differing:
            self._refuse_callers_changes(differing)
        if self.specs:
            warnings.filterwarnings("ignore", ".*Overriding environment")  # By a later import.
            for name, (spec, is_whole) in pickle.loads(zlib.decompress(self.specs)).items():
                with suppress(ImportError, AttributeError):  # To make that env is then an error.
                    if is_whole and not (self.has_initializer and name in gymnasium.registry):
                        gymnasium.registry[name] = pickle.loads(spec)

    def check_code(self) -> None:
        """Refuse if a module that this process has imported is not the caller's version."""
        for name, digest in _digests(self.digests.keys() & sys.modules.keys()).items():
            if digest != self.digests[name]:
                raise RsaError(
                    f"a worker has another version of the module {name}, in "
                    f"{sys.modules[name].__file__}; give every worker the current file. After an "
                    "edit, a running program needs importlib.reload and a new process pool"
                )

    def _differing(self) -> list[_Global]:
        """Import the caller's modules, and return the variables that have other values here."""
        sys.path += [entry for entry in self.path if entry not in sys.path]
        for name in dict.fromkeys(variable.module for variable in self.variables):
            with suppress(ModuleNotFoundError):  # If an episode needs it, that says so.
                import_module(name)
        self.check_code()
        return [v for v in self.variables if v.module in sys.modules and v.differs_here()]

    def _refuse_callers_changes(self, differing: list[_Global]) -> None:
        """A new process shows which of them the caller changed. The initializer set the rest."""
        for variable in in_child_process(self._differing, self.run):
            if variable in differing:
                raise RsaError(
                    f"{variable.full_name} was changed in this process, and has another value in "
                    "the pool's workers; set it in the pool's initializer too"
                )


def _may_carry(name: str) -> bool:
    package = name.partition(".")[0]
    return name in sys.modules and package not in ("rsa_sim", *sys.stdlib_module_names)


def _digests(names: Iterable[str]) -> dict[str, str]:
    """For each of the user's own modules, the digest of the file that this process runs."""
    digests = {}
    for name in names:
        module = getattr(sys.modules[name], "__dict__", {})
        path = module.get("__file__")
        if not isinstance(path, str) or name in _MAIN or is_library(name):
            continue
        with suppress(OSError):
            if name not in _first_seen or _first_seen[name][0] is not module.get("__spec__"):
                text = Path(path).read_bytes().replace(b"\r\n", b"\n")
                _first_seen[name] = module.get("__spec__"), hashlib.sha256(text).hexdigest()
            digests[name] = _first_seen[name][1]
    return digests


def _globals_of(module: ModuleType, found: set[str]) -> Iterator[_Global]:
    """`found` gains the modules that they lead to."""
    owners: dict[str | None, Any] = {None: module}
    for name, value in vars(module).items():
        if isinstance(value, type) and value.__module__ == module.__name__:
            owners[name] = value
    for class_name, owner in owners.items():
        for name, value in list(vars(owner).items()):
            is_function = isinstance(value, FunctionType)
            is_descriptor = class_name and not is_function and hasattr(type(value), "__get__")
            if is_function:
                found.update(value.__code__.co_names)  # It may import when it is called.
            if name.isidentifier() and not name.startswith("__") and not is_descriptor:
                pickled, is_whole = _pickled(value, found)
                yield _Global(
                    module.__name__, class_name, name, _kind(value), pickled, is_whole, id(value)
                )


def _restore(variable: _Global, restored: dict[int, Any]) -> None:
    """Give a variable the caller's value. `restored` has those so far, by their identity."""
    with suppress(Exception):
        if variable.is_whole:
            if variable.identity not in restored:
                own = vars(variable.owner()).get(variable.name)
                restored[variable.identity] = _in_place_of(own, pickle.loads(variable.pickled))
            if _kind(restored[variable.identity]) == variable.kind:
                setattr(variable.owner(), variable.name, restored[variable.identity])
                return
    raise RsaError(
        f"{variable.full_name} differs from what importing {variable.module} gives, and cannot be "
        "sent to workers; set it when the module is imported, or run without an executor"
    )


def _in_place_of(own: Any, value: Any) -> Any:
    """`value`, joined to this process's objects, which a default argument or a closure may hold."""
    if type(own) is type(value) is dict:
        own.clear()
        own.update(value)
        return own
    if type(own) is type(value) is list:
        own[:] = value
        return own
    if isinstance(value, FunctionType) and _may_carry(value.__globals__.get("__name__", "")):
        home = vars(sys.modules[value.__globals__["__name__"]])
        if home is not value.__globals__ and home["__name__"] != "__main__":  # Such as a lambda.
            joined = FunctionType(value.__code__, home, None, value.__defaults__, value.__closure__)
            joined.__kwdefaults__ = value.__kwdefaults__
            vars(joined).update(vars(value))
            return joined
    return value


def _kind(value: Any) -> str:
    """A function that wraps another may have its name, but not its code's."""
    return value.__code__.co_qualname if isinstance(value, FunctionType) else type(value).__name__


def _pickled(value: Any, found: set[str]) -> tuple[bytes, bool]:
    """The pickle, and whether it is whole. `found` gains the modules that it names."""
    file = io.BytesIO()
    pickler = _Pickler(file, found)
    try:
        pickler.dump(value)
    except Exception:
        return b"", False
    return file.getvalue(), pickler.is_whole


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """It writes only the type of a part that cannot be pickled, such as a lock."""

    def __init__(self, file: io.BytesIO, found: set[str]) -> None:
        super().__init__(file)
        self._found = found
        self.is_whole = True

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, ModuleType):
            self._found.add(part.__name__)
        elif isinstance(part, type | FunctionType):
            self._found.add(str(part.__module__))
        elif type(part) not in self.dispatch_table:
            try:
                return part.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
            except Exception:
                self.is_whole = False
                return str, (type(part).__name__,)
        return super().reducer_override(part)
