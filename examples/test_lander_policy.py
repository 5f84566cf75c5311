"""Gate a policy in CI: `pytest test_lander_policy.py`. It needs `pip install box2d`.

If a rule does not pass, the test fails with the table of rates and the reasons for the failures.
"""

from pathlib import Path

from lander_agent import pilot

from rsa_sim import simulate

SCENARIO = Path(__file__).with_name("lander.toml")


def test_the_pilot_seldom_crashes():
    summary = simulate(SCENARIO, pilot, rules={"no-crash": "G !crashed"}, require=0.8, episodes=30)
    summary.assert_passes()


def test_it_stays_upright_in_each_gravity():
    summary = simulate(
        SCENARIO,
        pilot,
        rules={"upright": "G(abs(angle) < 1)"},
        vary={"gravity": [-8, -11]},
        by="gravity",
        episodes=10,
    )
    summary.assert_passes()
