import copy
import json
import pickle
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsa_sim import RsaError, assess, limits, parse
from rsa_sim.strategies import formulas

SPELLINGS = {
    "!a": ["~a", "¬a", "not a", "NEG a"],
    "X a": ["X[!] a", "○a", "Next a"],
    "WX a": ["wX a"],
    "F a": ["<>a", "◇a", "eventually a"],
    "G a": ["[]a", "□a", "ALWAYS a"],
    "a U b": ["a until b"],
    "a & b": ["a&&b", "a∧b", "a AND b"],
    "a | b": ["a||b", "a∨b", "a or b"],
    "a -> b": ["a=>b", "a→b", "a implies b", "a->b"],
    "a <-> b": ["a<=>b", "a↔b"],
    "true | false": ["TRUE | False"],
    "G F X a": ["GFX a", "GFX[!]a"],
}


@pytest.mark.parametrize("printed", SPELLINGS)
def test_every_spelling_prints_as_the_plain_one(printed):
    assert {str(parse(text)) for text in [printed, *SPELLINGS[printed]]} == {printed}


@pytest.mark.parametrize(
    "text",
    [
        "G(muddy -> !inside W wiped)",
        "(a & b) & c & d",
        "a U (b R c)",
        "!(a | b) -> G !c",
        'F "ER Triage" & "G" & "GF" & "Since" & "a\\"b\\\\" & "2x" & "a-" & v1.2-b',
    ],
)
def test_printing_keeps_only_needed_brackets_and_quotes(text):
    assert str(parse(text)) == text


def test_shared_syntax_cases(shared):
    cases = json.loads((shared / "cases/syntax.json").read_text(encoding="utf-8"))
    for one, other in cases["same_tree"]:
        assert parse(one) == parse(other)
    for text in cases["refused"]:
        with pytest.raises(RsaError, match=r"(?s)column \d+.*\^"):
            parse(text)


def test_public_formulas_print_back(shared):
    texts = [path.read_text() for path in (shared / "public/finite_synthesis").rglob("*.ltlf")]
    mixed = 0
    for text in texts:
        weak = re.sub(r"\bX\b(?!\[)", "WX", text)
        if weak != text:
            mixed += 1
            with pytest.raises(RsaError, match="write WX"):
                parse(text)
        assert parse(str(parse(weak))) == parse(weak)
    assert (len(texts), mixed) == (49, 6)


@pytest.mark.parametrize(
    ("text", "cause", "caret"),
    [
        ("G(a -> F b", "never closed", 1),
        ("a b", "expected an operator", 2),
        ("a)", "closes nothing", 1),
        ("F G & a", 'quote it: "G"', 4),
        ("G !until", 'quote it: "until"', 3),
        ("F GF", 'quote it: "GF"', 4),
        ("G !H", 'quote it: "H"', 3),
        ("F 'open", "quote is never closed", 2),
        ("F 2nd", "quote the label", 2),
        ("F a€", "quote the label", 3),
        ("雨 = b", "unexpected '='", 3),
    ],
)
def test_a_syntax_error_has_text_caret_and_cause(text, cause, caret):
    with pytest.raises(RsaError, match=cause) as error:
        parse(text)
    assert str(error.value).splitlines()[1:] == [f"  {text}", "  " + " " * caret + "^"]


def test_labels_compare_in_nfc():
    assert parse("F gla\u0308tte") == parse("F glätte")
    assert assess("F glätte", [["gla\u0308tte"]]).holds


def test_formulas_are_immutable():
    with pytest.raises(AttributeError):
        parse("a").label = "b"


@given(st.lists(st.text(min_size=1), min_size=1, max_size=3).flatmap(formulas))
def test_any_formula_over_any_labels_prints_back(formula):
    assert parse(str(formula)) == formula


@settings(max_examples=500)
@given(
    st.text()
    | st.lists(st.sampled_from([*"()ab GFXUW!&|'\"\\-.>[]é\n", "X[!]", "->"])).map("".join)
)
def test_arbitrary_text_parses_or_is_refused(text):
    try:
        formula = parse(text)
    except RsaError:
        return
    assert parse(str(formula)) == formula


DEEP = 1100


@pytest.mark.parametrize(
    "text",
    [
        "X " * DEEP + "a",
        "(" * DEEP + "a" + " & F a)" * DEEP,
        "b U " * DEEP + "a",
        "!" * DEEP + "G a",
    ],
    ids=["next", "left", "until", "not"],
)
def test_a_rule_nested_past_the_recursion_limit(text):
    formula = parse(text)
    assert parse(str(formula)) == pickle.loads(pickle.dumps(formula)) == copy.deepcopy(formula)
    rule = assess(formula, [["a"]] * (DEEP + 1))["1"]
    assert rule.outcome == "kept"
    assert len(str(rule.why())) < 400
    assert rule.why().evidence[0][0] == "a"


@pytest.mark.parametrize(
    ("text", "excess"),
    [("a" * 1_000_001, "characters"), ("!" * 201 + "a", "deep"), ("a & " * 600 + "a", "nodes")],
    ids=["characters", "depth", "nodes"],
)
def test_oversized_rules_are_refused(text, excess, monkeypatch):
    monkeypatch.setattr(limits, "RULE_DEPTH", 200)
    monkeypatch.setattr(limits, "RULE_NODES", 1000)
    with pytest.raises(RsaError, match=f"{excess}, which is the limit"):
        parse(text)
