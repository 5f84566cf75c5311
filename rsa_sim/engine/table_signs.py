"""Lets a trace look for a table's signs of a wrong split, without importing the files layer."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rsa_sim.engine.trace import Trace
    from rsa_sim.errors import Cause


class TableSigns:
    """`rsa_sim/__init__.py` sets these to the functions of `files/tables/in_memory.py`."""

    telling: Callable[[tuple[str, ...], bool], Collection[str]]
    causes: Callable[[Trace, dict[str, Any], Any], tuple[Cause, ...]]
