"""Taking one sub-env's `info` out of a vector env's merged `info`.

Merging gives a key the type that it has in the first sub-env, so a float can be cut to an int.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsa_sim.envs.recording.episode import Info
from rsa_sim.errors import brief

_Path = tuple[Any, ...]


class InfoSplitter:
    """Splits infos, and calls `doubt` when a key is read that has been both an int and a float."""

    def __init__(self, doubt: Callable[[str], None]) -> None:
        self._doubt = doubt
        self._holds_floats: dict[_Path, bool] = {}
        self._mixed: set[_Path] = set()
        self._warned: set[_Path] = set()

    def split(self, infos: Info, index: int, path: _Path = ()) -> Info:
        info = {}
        has_mixed_key = False
        for key, values in infos.items():
            mask = infos.get(f"_{key}")
            is_mask = str(key).startswith("_") and key[1:] in infos
            if is_mask or (mask is not None and not mask[index]):
                continue
            if isinstance(values, dict):
                info[key] = self.split(values, index, path if key == "final_info" else (*path, key))
            else:
                info[key] = values[index] if isinstance(values, list) or np.ndim(values) else values
                has_mixed_key |= self._is_mixed((*path, key), values)
        return _WatchedInfo(info, self, path) if has_mixed_key else info

    def note_read(self, path: _Path) -> None:
        if path in self._mixed and path not in self._warned:
            self._warned.add(path)
            self._doubt(
                f"info{''.join(f'[{brief(key)}]' for key in path)} changes between int and float. "
                "A vector env gives all envs the type of the first, so 0.9 can arrive as 0; "
                "make the env always give a float"
            )

    def _is_mixed(self, path: _Path, values: Any) -> bool:
        if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
            is_float = values.dtype.kind == "f"
            if self._holds_floats.setdefault(path, is_float) != is_float:
                self._mixed.add(path)
        return path in self._mixed and path not in self._warned


class _WatchedInfo(dict[str, Any]):
    """Tells the splitter which keys are read."""

    def __init__(self, info: Info, splitter: InfoSplitter, path: _Path) -> None:
        super().__init__(info)
        self._splitter = splitter
        self._path = path

    def __getitem__(self, key: str) -> Any:
        self._splitter.note_read((*self._path, key))
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self._splitter.note_read((*self._path, key))
        return super().get(key, default)
