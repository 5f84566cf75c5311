"""A rule that is taken out of a scenario means what it meant there."""

import copy
import pickle
from pathlib import Path

import gymnasium
import pytest

from rsa_sim import (
    RsaError,
    RuleMonitor,
    Trace,
    assess,
    audit,
    load_scenario,
    parse,
    read_traces,
    simulate,
)
from rsa_sim.engine.rules import RuleDict, prepare
from rsa_sim.envs import AuditRules

FAST = Trace([{"speed": 1.5}, {"speed": 5.0}])
SLOW = Trace([{"speed": 1.5}])
STRICT = 'define = { limit = 2, fast = "speed > limit" }\nrules.slow = "G !fast"'
LOOSE = 'define = { limit = 9, fast = "speed > limit" }\n'

WAYS = {
    "alone": lambda rules: rules["slow"],
    "list": lambda rules: list(rules.values()),
    "values": lambda rules: rules.values(),
    "dict": dict,
    "unpacked": lambda rules: {**rules, "more": "G(speed > 0)"},
    "renamed": lambda rules: {"other": rules["slow"]},
    "copied": lambda rules: copy.copy(rules["slow"]),
    "deep": lambda rules: copy.deepcopy(dict(rules)),
    "pickled": lambda rules: pickle.loads(pickle.dumps(rules["slow"])),
    "pickled whole": lambda rules: dict(pickle.loads(pickle.dumps(rules))),
}


@pytest.fixture
def rules_of(tmp_path):
    def load(text):
        (tmp_path / "s.toml").write_text(text)
        return load_scenario(tmp_path / "s.toml").rules

    return load


@pytest.mark.parametrize("way", WAYS)
def test_it_keeps_its_definitions(rules_of, way):
    rules = WAYS[way](rules_of(STRICT))
    assert not audit(rules, [FAST]).holds
    assert audit(rules, [SLOW]).passes
    assert not assess(rules, FAST)
    assert RuleMonitor(rules).step({"speed": 5.0})
    assert audit(rules, [FAST], define={"limit": 9}).passes


def test_equal_formulas_do_not_share_a_meaning(rules_of):
    strict = rules_of(STRICT)["slow"]
    loose = rules_of(LOOSE + 'rules.slow = "G !fast"')["slow"]
    bare = parse("G !fast")
    assert bare == strict == loose == bare
    assert len({bare, strict, loose}) == 1
    assert strict != parse("G fast")
    assert (repr(strict), strict.english()) == (repr(bare), bare.english())
    assert [assess(r, FAST).holds for r in 2 * (bare, strict, loose)] == 2 * [True, False, True]


def test_joined_scenarios_keep_their_own_definitions(rules_of):
    other = rules_of(LOOSE + 'rules.sane = "G(speed > 0)"')
    strict = rules_of(STRICT)
    for joined in (other | strict, strict | other, {**other, **strict}):
        assert audit(joined, [FAST])["slow"].broken == 1
    strict["slow"] = "G(fast -> X !fast)"
    assert not audit(other | strict, [FAST]).holds


@pytest.mark.parametrize(
    "text", [LOOSE + 'rules.calm = "G !fast"', 'rules.calm = "G !fast"'], ids=["defined", "label"]
)
def test_two_meanings_of_a_name_are_refused_unless_define_settles_it(rules_of, text):
    one = rules_of(STRICT)
    other = rules_of(text)
    for joined in (one | other, other | one, [*one.values(), *other.values()]):
        with pytest.raises(RsaError, match=r"reads '(fast|limit)' .* rename it in one scenario"):
            audit(joined, [FAST])
        summary = audit(joined, [FAST], define={"fast": "speed > 3"})
        assert [tally.broken for tally in summary.values()] == [1, 1]


def test_text_beside_it_and_define_may_use_its_other_definitions(rules_of):
    rules = rules_of('define = { fast = "speed > 2" }\nrules.sane = "G !odd"')
    assert audit({**rules, "slow": "G !fast"}, [FAST])["slow"].broken == 1
    assert not audit(rules["sane"], [FAST], define={"odd": "fast"}).holds


def test_a_slip_for_one_of_its_definitions_is_still_seen(rules_of):
    rules = rules_of('define = { too_fast = "speed > 2" }\nrules.slow = "G !toofast"')
    assert "'too_fast'" in audit(rules["slow"], [FAST])["1"].undecided[0]


def test_it_keeps_its_own_rate_and_brackets(rules_of):
    rated = rules_of('rules.slow = { formula = "G(speed < 2)", require = 0.5 }')
    assert audit(dict(rated), [SLOW]).holds
    assert not audit(dict(rated), [SLOW]).passes  # One trace cannot show the rate.
    assert audit(rated | rules_of(STRICT), [SLOW])["slow"].required is None
    assert audit(rules_of('rules.r = "(G a) -> b"')["r"], [[["a", "b"]]]).passes


def test_its_definitions_win_over_a_logs_and_reach_a_wrapper(rules_of, tmp_path):
    log = tmp_path / "run.jsonl"
    text = "G(abs(obs[2]) < limit)"
    simulate("CartPole-v1", "random", rules=text, define={"limit": 1.0}, episodes=3, log=log)
    rule = rules_of(f'define = {{ limit = 0.1 }}\nrules.up = "{text}"')["up"]
    assert audit(rule, read_traces(log))["1"].broken == 3
    assert simulate("CartPole-v1", "random", rules=rule, episodes=3)["1"].broken == 3
    AuditRules(gymnasium.make("CartPole-v1"), rule).close()


def test_a_definition_that_only_a_logs_definition_uses_wins_too(rules_of, tmp_path):
    log = tmp_path / "run.jsonl"
    define = {"limit": 1.0, "leans": "abs(obs[2]) > limit"}
    simulate("CartPole-v1", "random", rules="G !leans", define=define, episodes=3, log=log)
    rule = rules_of('define = { limit = 0.1 }\nrules.up = "G !leans"')["up"]
    assert audit(rule, read_traces(log))["1"].broken == 3


def test_an_older_pickles_rules_keep_theirs():
    path = Path(__file__).parent / "release_be0b186" / "scenario_rules.pickle"
    assert not assess(pickle.loads(path.read_bytes())["slows"], FAST)


def test_declared_labels_stay():
    rules = prepare("G !crash").declaring(frozenset(["crash"]))
    assert prepare(RuleDict(rules)).declared == {"crash"}


def test_what_is_no_rule_is_refused_beside_it(rules_of):
    with pytest.raises(RsaError, match="rule '2': a rule is text"):
        audit([rules_of(STRICT)["slow"], ["G a"]], [FAST])
