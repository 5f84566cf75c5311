"""Parses a scenario's TOML, and checks its keys and their types."""

import re
import tomllib
import unicodedata
from typing import Any, TypeVar

import msgspec

from rsa_sim.errors import RsaError, brief, suggestion

FORMAT = 1
T = TypeVar("T")
# tomllib takes quadratic time and memory on a key of thousands of parts.
_VERY_LONG_KEY = re.compile(
    r"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){200}[^\n]*[=\]]""", re.M
)
_TOML_WORDS = {
    "`object`": "a table",
    "`array`": "a list",
    "`str`": "text",
    "`int`": "a whole number",
    "`float`": "a number",
    "`bool`": "true or false",
}


class _Keys(msgspec.Struct, forbid_unknown_fields=True):
    pass


class RuleKeys(_Keys):
    formula: str
    text: str = ""
    require: float | str | None = None


class EnvKeys(_Keys):
    id: str
    kwargs: dict[str, Any] = {}


class ActionKeys(_Keys):
    to: str | dict[str, float]
    reward: float = 0.0


class GridKeys(_Keys):
    map: str
    legend: dict[str, str]
    start: list[tuple[int, int]] | None = None
    blocked: list[str] = []
    slip: float = 0.0
    step_reward: float = 0.0
    rewards: dict[str, float] = {}


class ScenarioKeys(_Keys):
    """Tables with the user's own keys are checked entry by entry, so that errors name them."""

    rules: dict[str, Any]
    format: int = FORMAT
    title: str = ""
    env: str | dict[str, Any] | None = None
    dt: float | None = None
    labels: list[str] | None = None
    initial: list[str] | dict[str, float] | None = None
    terminal: list[str] = []
    vary: dict[str, Any] = {}
    define: dict[str, Any] = {}
    states: dict[str, Any] = {}
    transitions: dict[str, Any] | None = None
    actions: dict[str, Any] | None = None
    grid: dict[str, Any] | None = None
    runs: dict[str, Any] = {}
    traces: dict[str, Any] = {}


def scenario_keys(text: str) -> ScenarioKeys:
    text = unicodedata.normalize("NFC", text)
    if _VERY_LONG_KEY.search(text):
        raise RsaError("a key has more than 200 parts")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise RsaError(f"it is not valid TOML: {error}{_paste_hint(text, str(error))}") from None
    version = document.get("format", FORMAT)
    if version != FORMAT and isinstance(version, int | float):
        age = "newer than" if version > FORMAT else "not"
        raise RsaError(
            f"format {version} is {age} format {FORMAT}, which this version reads"
            + "; upgrade rsa-sim" * (version > FORMAT)
        )
    if "rules" not in document and document.keys() <= set(ScenarioKeys.__struct_fields__):
        raise RsaError('it has no [rules]; add that table, with a line such as safe = "G !crash"')
    return typed(document, ScenarioKeys, "")


def _paste_hint(text: str, error: str) -> str:
    """The cause of a TOML error, if it is one that copying from a page or a chat leaves."""
    if re.search(r"(?m)^[ \t]*(```|~~~)", text):
        return "; remove the Markdown fence (the lines of ``` or ~~~), and any text outside it"
    place = re.search(r"at line (\d+)", error)
    for character in text.split("\n")[int(place[1]) - 1] if place else "":
        if character != " " and unicodedata.category(character) in ("Zs", "Cf"):
            name = unicodedata.name(character, "hidden character").lower()
            return f"; that line has a {name} (U+{ord(character):04X}), so type a plain space there"
    is_curly = re.search("[\u2018\u2019\u201c\u201d]", text)
    return "; quotes must be straight, not curly" if is_curly else ""


def typed(value: Any, kind: type[T], key: str) -> T:
    """A value of the file, checked. `key` is where it stands."""
    fields = getattr(kind, "__struct_fields__", ())
    for name in value if fields and isinstance(value, dict) else ():
        if name not in fields:
            advice = (misplaced(name) if key else None) or suggestion(name, fields)
            raise RsaError(f"{key and key + ': '}unknown key {brief(name)}; {advice}")
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        cause, _, inner = str(error).replace(" | null", "").partition(" - at `$")
        for word, plain in _TOML_WORDS.items():
            cause = cause.replace(word, plain)
        cause = cause.replace("Object missing required field", "it needs the key")
        place = (key + inner.rstrip("`")).lstrip(".")
        hint = misplaced(key.rpartition(".")[2]) if "." in key else None
        cause = cause[0].lower() + cause[1:] + (f"; {hint}" if hint else "")
        raise RsaError(f"{place}: {cause}") from None


def check_env_id(name: str) -> None:
    """Of an id from a file. Gymnasium would import the module of "module:id"."""
    # These two, which shimmy fills in, pass an argument on as another id.
    if ":" in name or name.startswith(("GymV21Environment", "GymV26Environment")):
        raise RsaError(
            f"the env {brief(name)} would import a module, and a file cannot name code; "
            "if you trust it, give it on the command line, with --env"
        )


def misplaced(name: str) -> str | None:
    """Advice for a top-level key that TOML assigned to the [table] above it."""
    if name in ("format", "title", "env", "dt", "labels", "initial", "terminal"):
        return f"the top-level key {name!r} goes above the first [table]"
    return None
