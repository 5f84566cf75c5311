"""`rsa-sim init`, and `simulate` on the file that it writes."""

import re
import shlex
import tomllib
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from rsa_sim import read_traces
from rsa_sim.questions.init import question
from tests.questions.init import odd_envs

ODD = odd_envs.__name__


def written(cli, arguments, episodes=3):
    """Write a scenario, and run the command that init prints. Neither may warn."""
    made = cli(f"init {arguments} --episodes {episodes} --strict")
    assert (made.status, made.err) == (0, "")
    command = made.out.splitlines()[-1].strip().removeprefix("rsa-sim ")
    ran = cli(f"{command} --episodes {episodes} --strict --log run.jsonl")
    assert (ran.status, ran.err) == (0, ""), ran.out
    return tomllib.loads(Path("scenario.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("env", "package", "dt", "definitions"),
    [
        ("CartPole-v1", "numpy", 0.02, {"cart_velocity": "obs[1]", "pole_angle": "obs[2]"}),
        ("Pendulum-v1", "numpy", 0.05, {"sin_theta": "obs[1]", "chosen_action": "action"}),
        ("FrozenLake-v1", "numpy", None, {"cell": "obs", "at_goal": "cell == 15"}),
        ("Blackjack-v1", "numpy", None, {"dealer_card": "obs[1]"}),
        ("Taxi-v4", "numpy", None, {"observation": "obs", "action_mask_5": "info.action_mask[5]"}),
        ("rsa_sim.envs:rsa_sim/MuddyYard-v0", "numpy", None, {"has_terminated": "terminated"}),
        ("LunarLander-v3", "Box2D", 0.02, {"y": "obs[1]", "angle": "obs[4]"}),
        (
            "BipedalWalker-v3 --horizon 30",
            "Box2D",
            0.02,
            {"obs_4": "obs[4]", "lidar": "obs[14:24]"},
        ),
        ("Hopper-v5", "mujoco", 0.008, {"rooty_angle": "obs[1]", "leg_joint_control": "action[1]"}),
        (
            "Ant-v5 --horizon 20",
            "mujoco",
            0.05,
            {"torso_z": "obs[0]", "rest_of_obs": "obs[27:105]"},
        ),
        ("MiniGrid-DoorKey-5x5-v0", "minigrid", None, {"image": "obs.image"}),
        ("highway-fast-v0 --horizon 3", "highway_env", 1, {"others_vx": "obs[1:5,3]"}),
    ],
)
def test_the_file_runs_as_it_is(cli, need, env, package, dt, definitions):
    need(package)
    scenario = written(cli, env)
    assert scenario.get("dt") == dt
    assert definitions.items() <= scenario["define"].items()
    assert len(scenario["define"]) < 60


def test_a_zoo_agent_gets_rules_about_what_it_did(cli, need, shared):
    need("mujoco"), need("sb3_contrib")
    agent = f"tqc:{shared}/public/zoo/tqc/Hopper-v3_1"
    scenario = written(cli, f"Hopper-v5 --agent {agent} --horizon 200")
    assert "rootz_position_in_range" in scenario["rules"]


def test_first_rules_hold_on_further_episodes_but_not_for_a_worse_agent(cli):
    Path("steady.py").write_text("def act(obs): return int(obs[2] + 0.5 * obs[3] > 0)")
    assert cli("init CartPole-v1 --agent steady:act --horizon 100").status == 0
    assert cli("simulate scenario.toml --agent steady:act --seed 1").status == 0
    assert cli("simulate scenario.toml --episodes 5").status == 1


def test_each_line_that_is_commented_out_works(cli):
    written(cli, "CartPole-v1", episodes=20)
    text = Path("scenario.toml").read_text()
    held = dict(re.findall(r"^# (\w+) = .*It held in (\d+) of 20", text, re.M))
    assert held.keys() >= {"never_terminated", "eventually_terminated", "comes_back"}
    text = re.sub(r"^# (?=\S+ = )", "", text.partition("# [vary]")[0], flags=re.M)
    Path("asked.toml").write_text(text)
    tallies = cli("simulate asked.toml --episodes 20 --json").json["summary"]
    assert {n: str(tallies[n]["kept"] + tallies[n]["untriggered"]) for n in held} == held
    text = Path("scenario.toml").read_text()
    text = re.sub(r'^# (?=\[vary|"\S+" = )', "", text, flags=re.M)
    assert {"obs.noise", "action.delay"} <= tomllib.loads(text)["vary"].keys()
    Path("varied.toml").write_text(text)
    assert cli("simulate varied.toml --episodes 8 --strict").status in (0, 1)


def test_a_range_is_that_of_the_episodes_which_simulate_runs(cli):
    written(cli, "CartPole-v1")
    angles = np.concatenate([trace.signals["obs[2]"] for trace in read_traces("run.jsonl")])
    shown = f"{angles.min():.3g} to {angles.max():.3g}"
    assert re.search(rf"^pole_angle = .*# {shown}$", Path("scenario.toml").read_text(), re.M)


@pytest.mark.parametrize("env", ["reversed_pole", "Mirrored"])
def test_documented_names_are_not_given_to_another_layout(cli, env):
    assert list(written(cli, f"{ODD}:{env}")["define"])[:4] == [f"obs_{n}" for n in range(4)]


def test_joints_are_found_by_their_values(cli, need):
    need("mujoco")
    define = written(cli, f"{ODD}:reversed_hopper")["define"]
    assert (define["rootx_position"], define["rootz_position"]) == ("obs[11]", "obs[10]")
    assert define["foot_joint_angular_velocity"] == "obs[0]"


def test_a_sine_of_a_joints_angle_is_not_named_as_the_angle(need):
    need("mujoco")
    draft = question.init("InvertedDoublePendulum-v5", "random", episodes=1, horizon=2)
    names = [signal.name for signal in draft.signals]
    assert names[:6] == ["slider_position", "obs_1", "obs_2", "obs_3", "obs_4", "slider_velocity"]


def test_any_key_stays_text_and_reads_its_own_value(cli):
    scenario = written(cli, f"{ODD}:Odd")
    assert scenario["format"] == 1
    assert "\x1b" not in Path("scenario.toml").read_text(encoding="utf-8")
    define = scenario["define"]
    assert (define["lidar"], define["obs_arm_1_0"]) == ("obs.lidar", "obs.arm[1][0]")
    assert "camera" not in define
    from_info = [name for name, source in define.items() if "info" in source]
    rules = [
        f"G[1,]({name} == {100 + n})" for n, name in enumerate(from_info[: len(odd_envs.KEYS)])
    ]
    options = " ".join(f"--rule {shlex.quote(rule)}" for rule in rules)
    assert cli(f"simulate scenario.toml --env {ODD}:Odd --horizon 9 {options}").status == 0


def test_an_envs_own_labels(cli):
    assert "has_terminated" in written(cli, f"{ODD}:labelled")["rules"]["ends_in_time"]
    assert '= "F \\"far out\\""' in Path("scenario.toml").read_text()


def test_an_env_with_no_step_limit_gets_one(cli):
    env = written(cli, "CliffWalking", episodes=1)["env"]
    assert env == {"id": "CliffWalking-v1", "kwargs": {"max_episode_steps": 1000}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("CartPol-v1", "did you mean 'CartPole-v1'"),
        (f"CartPole-v1 --agent {ODD}:broken", "raised ValueError"),
        (f"{ODD}:normalized", "wrapped in NormalizeObservation"),
        ("CartPole-v1 --output no/such.toml", "folder does not exist"),
        ("CartPole-v1 --output rules.txt", "ends in .toml"),
        ("CartPole-v1 --agent random --agent random", "one agent"),
    ],
)
def test_a_failure_leaves_no_file(cli, tmp_path, arguments, message):
    result = cli(f"init {arguments} --episodes 3")
    assert result.status == 2
    assert message in result.err
    assert list(tmp_path.iterdir()) == []


def test_it_never_writes_over_a_file(cli, monkeypatch):
    Path("link.toml").symlink_to("absent.toml")
    assert "will not write over link.toml" in cli("init CartPole-v1 --output link.toml").err
    make = gymnasium.make

    def making(*arguments, **keywords):
        Path("scenario.toml").write_text("mine")
        return make(*arguments, **keywords)

    monkeypatch.setattr(gymnasium, "make", making)
    assert cli("init CartPole-v1 --episodes 1").status == 2
    assert Path("scenario.toml").read_text() == "mine"


def test_simulate_with_no_rule_points_to_init(cli):
    assert "rsa-sim init CartPole-v1" in cli("simulate CartPole-v1").err
