"""A message names options to a command's user, and keywords to a caller in Python."""

import pytest

from rsa_sim import RsaError, simulate
from rsa_sim.callers import for_caller


def test_one_error_fits_both_callers(cli):
    assert "--normalize: there is no file" in cli("simulate cart-pole --normalize x.pkl").err
    with pytest.raises(RsaError, match=r"^normalize: there is no file 'x.pkl'"):
        simulate("cart-pole", normalize="x.pkl")
    assert "as with --rule 'G" in cli("simulate CartPole-v1").err
    with pytest.raises(RsaError, match="as with rules='G"):
        simulate("CartPole-v1")


@pytest.mark.parametrize(
    ("command", "python"),
    [
        (
            "pass --end-column 'done', or --step-column ''",
            "pass end_column='done', or step_column=''",
        ),
        ("name it with --labels-column", "name it with labels_column="),
        ("the env's --horizon 3 isn't --seed", "the env's horizon=3 isn't seed="),
        ("as with --vary wind=-1.5..20.", "as with vary={'wind': (-1.5, 20)}."),
        ("as with --define 'a = ...'", "as with define={'a': '...'}"),
        ("use --labels A,B or --unlike", "use a declared vocabulary or unlike=True"),
    ],
)
def test_options_become_keywords(command, python):
    assert for_caller(command) == python


@pytest.mark.parametrize(
    "text", ["no label 'x --seed'", "a--log", "run rsa-sim replay log --env a:b", "`x --by 1`"]
)
def test_a_users_text_and_a_whole_command_stay(text):
    assert for_caller(text) == text
