"""Reading a zoo run's config.yml and args.yml as data. No tag in them imports or calls anything."""

import ast
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rsa_sim import limits
from rsa_sim.errors import RsaError, brief, missing_extra
from rsa_sim.files.log.replay_record import plain

_PYTHON_TAG = "tag:yaml.org,2002:python/"


@dataclass(frozen=True)
class Code:
    """Stands for a value that only Python code could make, such as a class."""

    name: str


def settings_in(path: Path) -> dict[str, Any]:
    """The settings that are set."""
    try:
        import yaml
    except ModuleNotFoundError as error:
        raise RsaError(f"reading a run's folder failed: {missing_extra(error, 'sb3')}") from None
    loader: Any = type("Loader", (yaml.SafeLoader,), {})
    loader.add_multi_constructor("", _tagged)
    try:
        if path.stat().st_size > limits.RUN_CONFIG_BYTES:
            raise ValueError(f"it has more than {limits.RUN_CONFIG_BYTES:,} bytes")
        settings = dict(yaml.load(path.read_bytes(), loader))
    except (yaml.YAMLError, OSError, ValueError, TypeError, RecursionError) as error:
        raise RsaError(f"{path} is not a run's config: {brief(str(error))}") from None
    return {key: value for key, value in settings.items() if value and value != "None"}


def _tagged(loader: Any, tag: str, node: Any) -> Any:
    kind, _, name = tag.removeprefix(_PYTHON_TAG).partition(":")
    if kind == "tuple":
        return loader.construct_sequence(node, deep=True)
    if name == "collections.OrderedDict":  # It is written as its one argument, the pairs.
        (pairs,) = loader.construct_sequence(node, deep=True)
        return dict(pairs)
    return Code(name or kind)


def keywords(value: Any, what: str) -> dict[str, Any]:
    """Plain arguments, from a mapping or from a text such as "dict(g=5)". `what` is their place."""
    try:
        found = _literal(ast.parse(value, mode="eval").body) if isinstance(value, str) else value
        if not isinstance(found, dict):
            raise TypeError
        _check_size(found)
        checked: dict[str, Any] = plain(found)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise RsaError(
            f"{what} cannot be applied, as {brief(value)} is not just names with plain values; "
            "name the model's .zip file instead, and give its env with --env module:function"
        ) from None
    return checked


def _literal(node: ast.expr) -> Any:
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "dict" and not node.args:
        return {keyword.arg: _literal(keyword.value) for keyword in node.keywords}
    return ast.literal_eval(node)


def _check_size(value: Any) -> None:
    """With aliases, a short file can stand for billions of values."""
    parts = [value]
    for part in parts:
        if len(parts) > limits.RUN_CONFIG_BYTES:
            raise ValueError
        if isinstance(part, dict | list):
            parts.extend(part.values() if isinstance(part, dict) else part)
