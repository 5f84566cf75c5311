"""Let Hypothesis look for a run that breaks a rule. Run this with pytest."""

from hypothesis import find, given

from rsa_sim import assess, load_scenario
from rsa_sim.strategies import runs

yard = load_scenario("muddy-yard")


@given(runs(yard.model))
def test_mud_is_never_next_to_the_door(run):
    assert assess("G(muddy -> WX !inside)", yard.model.trace(run))


def test_mud_can_get_into_the_house():
    def breaks_the_rule(run):
        return assess(yard.rules, yard.model.trace(run))["wipe-first"].outcome == "broken"

    run = find(runs(yard.model), breaks_the_rule)  # Shrunk to a short run that is still legal.
    assert run[-3:] == ["mud", "grass", "door"]
