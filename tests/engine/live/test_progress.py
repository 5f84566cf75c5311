import pytest
from hypothesis import given

from rsa_sim import RsaError, parse
from rsa_sim.engine.live.automaton import Automaton
from rsa_sim.engine.live.future import START
from rsa_sim.engine.live.progress import Progress
from rsa_sim.strategies import formulas, traces
from tests.oracle import Oracle

LETTERS = [frozenset(letter) for letter in ("", "a", "b", "ab")]


@pytest.mark.parametrize(
    ("rule", "extra"),
    [("G(a -> F[0,{}] b)", 3), ("G(a -> G[0,{}] b)", 3), ("G(a -> O[0,{}] b)", 3)],
)
@pytest.mark.parametrize("width", [5, 300])
def test_a_window_takes_a_state_for_each_step_of_its_width(rule, extra, width):
    formula = parse(rule.format(width))
    automaton, found = Automaton(formula), [START]
    for state in found:
        found += {automaton.step(state, letter) for letter in LETTERS} - set(found)
    assert [len(found)] == [width + extra] == Progress(formula).sizes


@given(formulas(["a", "b"], max_leaves=2, windows=True, past=True), traces(["a", "b"]))
def test_equal_progress_means_an_equal_future(rule, trace):
    progress, steps, futures = Progress(rule), list(trace), {}
    endings = [[], *([letter] * length for letter in LETTERS for length in (1, 3))]
    for t, step in enumerate(steps, 1):
        future = [Oracle(steps[:t] + ending).holds(rule, 0) for ending in endings]
        assert futures.setdefault(tuple(progress.step(step)), future) == future


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ("G(a -> F[0,1000000000] b)", "more than 5,000 states"),
        ("G(a -> F[20,30] b)", "more than 5,000 states"),
        ("G(G[20,100] a -> F[0,10] G[20,50] b)", "more than 5,000 states"),
        ("G(a -> O[0,6000] b)", "more than 5,000 states"),
        ("F[0,3](" + " & ".join(f"p{n}" for n in range(40)) + ")", "its 40 labels"),
    ],
)
def test_a_rule_with_too_many_states_is_refused_with_the_reason(rule, reason):
    with pytest.raises(RsaError, match=reason):
        Progress(parse(rule))
