"""Reads the rules, definitions and rates of --rules, --rule, --define and --require."""

import os
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

from rsa_sim.engine.definitions import Definitions, as_definitions
from rsa_sim.engine.rules import RuleLike, RuleSet, check_numbering, rule_set
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.scenario.reader import located, rules_of
from rsa_sim.files.scenario.schema import scenario_keys
from rsa_sim.files.text import decoded, extension, naming, read_text, shown
from rsa_sim.files.trace_files import RULES_TABLE
from rsa_sim.logic.parser import parse
from rsa_sim.logic.seconds import checked_dt

# A colon or a # with no space beside it is more likely part of a label that lacks its quotes.
_NAMED = re.compile(
    r"""([^:"'()]+:(?=\s)|[\w-]+\s*:(?=[!~(\[<"']|(?:[FGX]+|WX|[YOH])\b))(.*)""", re.S
)
_DEFINITION = re.compile(r"""("[^"]+"|'[^']+'|[^=<>!"'\s]+)\s*=(?![=>])\s*(.+)""", re.S)
_RATE = re.compile(r"\s*((?:\d++\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*+(%?)\s*")
_BEFORE_COMMENT = re.compile(
    r"""(?:[^#"']++|(?<=\S)#(?=\S)|"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|["'])*+"""
)


def gather_rules(file: str | None, texts: Sequence[str]) -> RuleSet | None:
    """The rules of a file, then those given one by one. None if there are neither."""
    rules: dict[str, RuleLike] = {}
    scenario: RuleSet | None = None
    if file is not None:
        path = located(file)
        with naming(shown(file)):
            text = read_text(path)
            if extension(path) == ".toml" or RULES_TABLE.search(text.encode()):
                scenario = rules_of(scenario_keys(text))
                rules = dict(scenario.given)
            else:
                _add_lines(rules, text)
    for text in texts:
        with naming("--rule"):
            _add(rules, typed(text))
    check_numbering(rules)
    if scenario:
        return rule_set(rules, scenario.texts, scenario.definitions, scenario.requirements)
    return rule_set(rules) if rules else None


def dt_of_rules(file: str | None) -> float | None:
    """The `dt` of a scenario with no world, which can only be meant for other traces."""
    if file is None or extension(located(file)) != ".toml" or not os.path.isfile(file):
        return None
    keys = scenario_keys(read_text(file))
    has_world = keys.env or keys.transitions or keys.actions or keys.grid
    with naming(shown(file)):
        return None if has_world else checked_dt(keys.dt)


def gather_definitions(texts: Sequence[str]) -> Definitions:
    """From texts such as `fast = speed > 2`."""
    definitions: dict[str, str] = {}
    with naming("--define"):
        for text in map(typed, texts):
            if not (parts := _DEFINITION.fullmatch(text.strip())):
                raise RsaError(f"expected NAME = TEXT, as in 'fast = speed > 2', not {brief(text)}")
            name = parse(parts[1]).label if parts[1][0] in "\"'" else parts[1]
            if definitions.setdefault(name, parts[2]) != parts[2]:
                raise RsaError(f"{brief(name)} is defined twice; keep one")
        return as_definitions(definitions)


def gather_rates(texts: Sequence[str]) -> dict[str | None, float]:
    """Required rates from `RATE` or `NAME=RATE`. That for every rule is first, so others win."""
    rates: dict[str | None, float] = {}
    for text in sorted(texts, key=lambda text: "=" in text):
        name, equals, number = typed(text).rpartition("=")
        found = _RATE.fullmatch(number)
        rate = float(Decimal(found[1]).scaleb(-2 if found[2] else 0)) if found else 0
        if not 0 < rate <= 1:
            raise RsaError(
                f"--require {brief(text)}: a rate is above 0 and at most 1, as in 0.95, 95% or "
                "NAME=0.95"
            )
        rates[name.strip() if equals else None] = rate
    return rates


def typed(argument: str) -> str:
    """An argument as it was typed. In an ASCII locale, Python leaves its other bytes undecoded."""
    return unicodedata.normalize("NFC", decoded(argument.encode(errors="surrogateescape")))


def _add_lines(rules: dict[str, RuleLike], text: str) -> None:
    for number, line in enumerate(text.split("\n"), 1):
        if (rule := _BEFORE_COMMENT.match(line)) and rule[0].strip():
            with naming(f"line {number}"):
                _add(rules, rule[0].strip())
    # Refuse bad names, or no rule at all, while the file is still named.
    check_numbering(rules)
    rule_set(rules)


def _add(rules: dict[str, RuleLike], text: str) -> None:
    name = str(len(rules) + 1)
    if named := _NAMED.fullmatch(text):
        name = unicodedata.normalize("NFC", named[1][:-1].strip())
        text = named[2].strip()
    if name in rules:
        raise RsaError(f"two rules are named {brief(name)}; rename one")
    parse(text)  # Refused here, where the place is known. Some warnings need the text as typed.
    rules[name] = text
