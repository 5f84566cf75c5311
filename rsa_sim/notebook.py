"""Lets a result show itself as a page or as text, without importing the report layer itself."""

from collections.abc import Callable
from typing import Any


class ShownInNotebook:
    """`rsa_sim/__init__.py` sets `render`, for a result's page, and `as_text`, for a summary."""

    render: Callable[[Any], str]
    as_text: Callable[[Any], str]

    def _repr_html_(self) -> str:
        return ShownInNotebook.render(self)
