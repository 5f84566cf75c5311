"""Keep a policy's past failures as a test: `pytest test_past_failures.py`. It needs Box2D.

lander_failures.jsonl has a crash of an earlier pilot. When you find another failure, append it:

    rsa-sim search lander.toml --agent lander_agent:pilot --log lander_failures.jsonl

The test then fails, with the reason, until the pilot keeps every rule on each of those episodes.
"""

from pathlib import Path

from lander_agent import pilot

from rsa_sim import simulate

HERE = Path(__file__).parent


def test_no_past_failure_comes_back():
    summary = simulate(HERE / "lander.toml", pilot, again=HERE / "lander_failures.jsonl")
    summary.assert_passes()
    assert summary["no-crash"].fixed
