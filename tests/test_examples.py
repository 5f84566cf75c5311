import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
# The package that each needs, how it is run, and something that it prints.
RUNS = {
    "audit_scenario.py": ("rsa_sim", "{}", "at step 34 set it off; change-left came at step 35"),
    "kripke_from_networkx.py": (
        "rsa_sim",
        "{}",
        "['idle', 'heating', 'ajar'] door and heat held at step 2",
    ),
    "test_yard_rules.py": (
        "rsa_sim",
        "-m pytest -p no:cacheprovider --hypothesis-seed=0 {}",
        "2 passed",
    ),
    "test_lander_policy.py": ("Box2D", "-m pytest -p no:cacheprovider {}", "2 passed"),
    "robust_cartpole.py": ("rsa_sim", "{}", "With delays, upright is better"),
    "test_past_failures.py": ("Box2D", "-m pytest -p no:cacheprovider {}", "1 passed"),
    "two_sensors.py": ("rsa_sim", "{}", "sensor-alive is broken: there was no has_distance"),
    "vector_loop.py": ("rsa_sim", "{}", "recovers=unfinished"),
    "ppo_cartpole.py": ("stable_baselines3", "{} 2048", "holding: recovers"),
    "pettingzoo_spread.py": ("mpe2", "{}", "agent_2"),
    "minigrid_doorkey.py": ("minigrid", "{}", "kept: key came at step"),
    "minari_dataset.py": ("minari", "{}", "warned 20/20, stays-up 0/20"),
}


@pytest.mark.parametrize(
    "name", sorted({path.name for path in EXAMPLES.glob("*.py")} - {"lander_agent.py"})
)
def test_example(name, need, tmp_path):
    package, command, expected = RUNS[name]
    need(package)
    arguments = [word.format(EXAMPLES / name) for word in command.split()]
    assert expected in subprocess.check_output(
        [sys.executable, *arguments], cwd=tmp_path, text=True
    )


def test_the_landers_pilot_keeps_most_of_its_rules(need, cli, monkeypatch):
    need("Box2D")
    monkeypatch.chdir(EXAMPLES)
    monkeypatch.syspath_prepend(EXAMPLES)
    output = cli("simulate lander.toml --agent lander_agent:pilot --episodes 20 --json")
    rates = [tally["rate"] for tally in output.json["summary"].values()]
    assert len(rates) == 4
    assert sum(rate >= 0.8 for rate in rates) >= 3
