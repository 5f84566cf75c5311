import pickle
import re

import pytest

from rsa_sim import RsaError, parse
from tests.drawing import random_cases


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("eventually [ 0 , 30 ] a", "F[0,30] a"),
        ("GF[1,2] a", "G F[1,2] a"),
        ("<>[2,] a & [][0,] b", "F[2,] a & G b"),
        ("G(a since[1,5] once b)", "G(a S[1,5] O b)"),
        ("Z & GO & last & abs & inf", "Z & GO & last & abs & inf"),
        ("G !speed > 2", "G !(speed > 2)"),
        ("x<-1", "x < -1"),
        ("a<->b", "a <-> b"),
        ("(x ≤ .50) & y≠1e-3", "x <= 0.5 & y != 0.001"),
        ("((a + b)) * (c) - (d - e) >= -(f ** 2)", "(a + b) * c - (d - e) >= -f ** 2"),
        ("obs.velocity[ -1 ] < max(obs[0, 1], 2.0)", "obs.velocity[-1] < max(obs[0,1], 2)"),
        ("'speed (m/s)' < gas-low", '"speed (m/s)" < gas-low'),
    ],
)
def test_spellings_print_one_way(text, printed):
    assert str(parse(text)) == printed
    assert parse(printed) is parse(text)


def test_printing_and_pickling_give_the_same_formula():
    for formula, _ in random_cases(200, numbers=True):
        assert parse(str(formula)) is formula is pickle.loads(pickle.dumps(formula))


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("F[0:30] a", "write [0,30]"),
        ("F<=30 a", "write F[0,30]"),
        ("F[0,2min] a", "counts steps"),
        ("F[0,1.5] a", "counts steps"),
        ("F[5,2] a", "write [2,5]"),
        ("F[0,1000000001] a", "limit"),
        ("a W[0,3] b", "(p U[a,b] q) | G[0,b] p"),
        ("X[2,2] a", "F[n,n]"),
        ("G O F a", "future operator inside"),
        ("a = b", "write =="),
        ("0 < x < 1", "0 < x & x < 1"),
        ("G(x + 1)", "compare it"),
        ("(a & b) > 1", "takes numbers"),
        ("tan(x) < 1", "the functions are abs, sqrt, sin"),
        ("abs(x, y) < 1", "one number"),
        ("x ^ 2 < 1", "**"),
        ("x < 1e999", "too large"),
        ("__import__('os') < 1", "the functions are abs, sqrt, sin"),
        ("x" + " + x" * 3000 + " < 1", "limit"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_say_what_to_write(text, hint):
    with pytest.raises(RsaError, match=re.escape(hint)):
        parse(text)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("F(0,3) a", "square brackets"),
        ("a U(0,3] b", "square brackets"),
        ("F{0,3} a", r"written \[0,30\]"),
        ("G(x => 2)", "write >="),
        ("G(x < \u22121)", "write a minus as -"),
    ],
)
def test_a_form_from_print_is_refused_with_ours(text, hint):
    with pytest.raises(RsaError, match=hint):
        parse(text)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("velocity[m/s]", 'put it in quotes: "velocity[m/s]"'),
        ("velocity [m/s]", 'put it in quotes: "velocity [m/s]"'),
        ("F[N]", 'quote it: "F[N]"'),
        ("velocity(m/s)", "such as a unit, needs quotes"),
    ],
)
def test_a_name_with_a_unit_is_told_to_use_quotes(name, advice):
    with pytest.raises(RsaError) as refusal:
        parse(f"G({name} < 1)")
    assert advice in str(refusal.value)
    assert str(parse(f'G("{name}" < 1)')) == f'G("{name}" < 1)'
