"""Lets a result show its page in a notebook, without importing the report layer itself."""

from collections.abc import Callable
from typing import Any


class ShownInNotebook:
    """`rsa_sim/__init__.py` sets `render`, which gives a result's page as HTML."""

    render: Callable[[Any], str]

    def _repr_html_(self) -> str:
        return ShownInNotebook.render(self)
