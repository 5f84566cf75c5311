"""Disturbances in the questions, which know them only as conditions."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from rsa_sim import RsaError, compare, diagnose, read_traces, search, simulate, what_if
from rsa_sim.engine.rules import prepare
from rsa_sim.running.arguments import get_ready, runner_for
from rsa_sim.running.replay import LoggedEpisode
from rsa_sim.running.spec import Hold, Redraw, Steering
from rsa_sim.running.steering import Notes
from tests.disturbances.plain import RULE, Counter, Noting, episode, replayed

pytestmark = pytest.mark.filterwarnings("ignore:.*horizon")
UPRIGHT = {"upright": "G(abs(obs[2]) < 0.15)"}
FROZEN = Path(__file__).parents[1] / "files" / "format_1"


def balance(obs):
    return int(obs[2] + 0.5 * obs[3] > 0)


def test_a_scenario_groups_and_diagnoses_by_them_on_any_workers(tmp_path):
    scenario = tmp_path / "pole.toml"
    scenario.write_text(
        'env = "CartPole-v1"\n[rules]\nupright = "G(abs(obs[2]) < 0.15)"\n[vary]\n'
        'action.delay = [0, 8]\n"obs.noise[0:2]" = { from = 0, to = 1 }\nattr.length = 0.6\n'
    )
    logs = tmp_path / "one.jsonl", tmp_path / "two.jsonl"
    keywords = {"episodes": 60, "horizon": 60, "by": "action.delay"}
    summary = simulate(scenario, balance, log=logs[0], **keywords)
    assert [group["upright"].kept for group in summary.groups.values()] == [30, 0]
    with ProcessPoolExecutor(1) as pool:
        simulate(scenario, balance, log=logs[1], executor=pool, **keywords)
    assert logs[0].read_bytes() == logs[1].read_bytes()
    assert "action.delay" in str(diagnose(None, read_traces(logs[0]))["upright"].where)


def test_a_search_eases_those_that_do_not_matter_to_their_usual_values():
    vary = {"action.delay": (0, 9), "obs.bias[0]": (-1, 2)}
    vary["attr.x_threshold"] = [2.4, 0.001, 5]
    found = search("CartPole-v1", balance, rules=UPRIGHT, vary=vary, horizon=60, budget=60)
    conditions = found["upright"].conditions
    assert (conditions["obs.bias[0]"], conditions["attr.x_threshold"]) == (0, 2.4)
    assert conditions["action.delay"] in (1, 2, 3, 4, 5)


def test_an_attribute_that_changes_nothing_withholds_the_pass():
    vary = {"attr.masscart": [1, 9]}  # The env has added it to its total mass already.
    summary = simulate("CartPole-v1", rules=RULE, vary=vary, episodes=2, horizon=2)
    assert "'attr.masscart' changed nothing" in summary["any"].undecided[0]


def test_what_if_redraws_the_noise_of_an_env_that_draws_nothing(tmp_path):
    log = tmp_path / "run.jsonl"
    vary = {"action.random": 0.7}
    simulate("CartPole-v1", balance, rules=UPRIGHT, vary=vary, episodes=8, horizon=40, log=log)
    failed = next(trace for trace in read_traces(log) if max(abs(trace.signals["obs[2]"])) > 0.15)
    result = what_if(failed, balance, steps=[0])
    assert not result.takeover
    assert 0 < result.chance[0].kept < result.chance[0].samples


def branch(trace, agent, step, **steering):
    """The actions that the env gets in a branch of the `Counter`."""
    runner = runner_for(Counter, agent, rules=prepare(RULE), horizon=len(trace) - 1)
    get_ready(runner)
    logged = LoggedEpisode(trace)
    notes = Notes()
    runner.run(logged.spec._replace(steering=Steering(logged, step, **steering)), notes)
    return np.array(notes.actions)[:, 0]


def rising():
    return Noting(lambda step, obs: np.array([step / 8, 0], np.float32))


def test_a_rescues_action_is_disturbed_and_a_logged_one_is_not_again(tmp_path):
    trace = episode(tmp_path, Counter, rising(), {"action.delay": 2, "action.gain": 0.5}, steps=8)
    actions = branch(trace, rising(), 4, hold=Hold(np.array([-2, 0], np.float32), 1))
    assert list(actions * 16) == [0, 0, 0, 1, 2, 3, -16, 5]


def test_under_a_delay_an_agent_that_takes_over_has_no_head_start(tmp_path):
    trace = episode(tmp_path, Counter, rising(), {"action.delay": 2}, steps=8)
    actions = branch(trace, lambda obs: np.array([-1, 0], np.float32), 4)
    assert list(actions * 8) == [0, 0, 0, 1, 2, 3, -8, -8]


def test_a_branch_keeps_the_episodes_noise_until_it_is_redrawn(tmp_path):
    trace = episode(tmp_path, Counter, rising(), {"action.noise": 0.1}, steps=8)
    logged = np.array(replayed(trace, Counter())[1])[:, 0]
    assert np.array_equal(branch(trace, rising(), 4), logged)
    redrawn = branch(trace, rising(), 4, redraw=Redraw(4, 1))
    assert list(redrawn == logged) == [True] * 4 + [False] * 4


def test_compare_tells_disturbed_sides_apart_and_takes_a_varied_key(monkeypatch):
    monkeypatch.setitem(gymnasium.registry, "Counter-v0", EnvSpec("Counter-v0", Counter))

    def side(vary, seed=0):
        return simulate("Counter-v0", rules=RULE, vary=vary, episodes=20, horizon=2, seed=seed)

    with pytest.raises(RsaError, match=r"obs\.noise"):
        compare(side({}), side({"obs.noise": 0.1}))
    assert "any" in str(compare(side({}), side({"obs.noise": 0})))
    assert "any" in str(compare(side({"config.rate": (1, 2)}), side({"config.rate": (1, 2)}, 1)))


def test_highways_traffic_density_is_varied_with_no_script(cli, need):
    need("highway_env")
    Path("road.toml").write_text(
        'env = { id = "highway-fast-v0", kwargs = { config = { duration = 2 } } }\n'
        '[rules]\nsafe = "G(info.speed < 99)"\n[vary]\n'
        "config.vehicles_density = { from = 1, to = 3 }"
    )
    assert cli("simulate road.toml --episodes 1 --log 0.jsonl").status == 0
    (trace,) = read_traces("0.jsonl")
    config = LoggedEpisode(trace).recipe().arguments["config"]
    assert config == {
        "duration": 2,
        "vehicles_density": trace.conditions["config.vehicles_density"],
    }
    assert cli("replay 0.jsonl").status == 0
    assert runner_for("road.toml", "random").world.usual("config.vehicles_density") == 1


def test_the_frozen_log_and_scenario():
    trace = next(read_traces(FROZEN / "disturbed.jsonl"))
    assert LoggedEpisode(trace).spec.disturbances == {"action.random": 0.5, "attr.force_mag": 3}
    assert LoggedEpisode(trace).spec.disturbance_seed
    assert len(replayed(trace)[1]) == 3
    (row,) = simulate(FROZEN / "disturbed.toml", episodes=1).episodes()
    assert (row["action.random"], row["attr.force_mag"], row["obs.noise[2:4]"]) == (0.5, 3, 0)
