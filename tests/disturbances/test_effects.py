"""What each disturbance does, against a plain loop or against physics."""

from functools import partial
from itertools import pairwise
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from rsa_sim import RsaError, read_traces, simulate
from rsa_sim.engine.trace import data_of
from rsa_sim.envs import replay
from rsa_sim.envs.disturbances import Disturbances, fitting
from tests.disturbances.plain import RULE, Counter, Noting, Parts, episode, replayed

pytestmark = pytest.mark.filterwarnings("ignore:.*horizon")


def wave(step, obs):
    return np.array([np.sin(step + 1), 1.5], np.float32)


def test_the_agent_sees_an_old_observation_with_a_bias_and_the_log_the_envs_own(tmp_path):
    agent = Noting(wave)
    trace = episode(tmp_path, Counter, agent, {"obs.delay": 2, "obs.bias[1:3]": 0.5}, steps=5)
    assert np.array_equal(agent.seen, [[x, x + 0.5, x + 0.5, x] for x in (7, 7, 7, 8, 9)])
    assert [obs[1] for obs in replayed(trace, Counter())[0]] == [7, 8, 9, 10, 11, 12]


def test_noise_has_its_deviation_and_its_levels_meet_the_same_draws(tmp_path):
    def noise(vary, seed=0):
        agent = Noting(wave)
        episode(tmp_path, Counter, agent, vary, steps=1000, seed=seed)
        return np.array(agent.seen) - np.arange(7, 1007)[:, None]

    mild = noise({"obs.noise": 0.1})
    assert mild.std(axis=0) == pytest.approx([0.1] * 4, rel=0.1)
    assert abs(mild.mean()) < 0.01
    assert np.allclose(noise({"obs.noise": 0.3, "action.noise": 0.5}), 3 * mild)
    assert not np.allclose(noise({"obs.noise": 0.1}, seed=1), mild)


@pytest.mark.parametrize(
    ("name", "speed", "place"),
    [
        ("obs.noise", [1, 1, 1, 1], [1, 1, 1, 1]),
        ("obs.noise.speed", [1, 1, 1, 1], [0, 0, 0, 0]),
        ("obs.noise.place[-1]", [0, 0, 0, 0], [0, 0, 0, 1]),
    ],
)
def test_noise_reaches_only_the_floats_that_are_picked(name, speed, place, tmp_path):
    agent = Noting(wave)
    episode(tmp_path, Parts, agent, {name: 0.1}, steps=1)
    (seen,) = agent.seen
    assert list(seen["speed"] != 7) == speed
    assert list(seen["place"] != 7) == place
    assert (seen["gear"], seen["place"].dtype) == (1, np.float32)


def test_an_action_is_delayed_then_scaled_then_clipped(tmp_path):
    agent = Noting(wave)
    trace = episode(tmp_path, Counter, agent, {"action.delay": 2, "action.gain": 1.5})
    late = agent.chosen[:1] * 2 + agent.chosen[:-2]
    actions = replayed(trace, Counter())[1]
    assert np.array_equal(actions, np.clip(np.array(late) * 1.5, -2, 2))
    assert actions[0].dtype == np.float32


def test_action_noise_is_a_share_of_half_the_box(tmp_path):
    agent = Noting(lambda step, obs: np.array([0, 2], np.float32))
    trace = episode(tmp_path, Counter, agent, {"action.noise": 0.1}, steps=1000)
    actions = np.array(replayed(trace, Counter())[1])
    assert actions[:, 0].std() == pytest.approx(0.2, rel=0.1)
    assert actions[:, 1].max() == 2


@pytest.mark.parametrize("vary", [{"action.gain": 0.5}, {"action.noise": 0.5}])
def test_an_action_beyond_the_box_is_disturbed_as_its_clipped_twin_is(tmp_path, vary):
    def given(size):
        trace = episode(tmp_path, Counter, lambda obs: np.array([size, -size], np.float32), vary)
        return replayed(trace, Counter())[1]

    assert np.array_equal(given(20), given(2))
    assert np.abs(given(20)).min() < 2


def test_random_actions_come_at_their_chance_and_a_higher_one_adds_to_them(tmp_path):
    def replaced(chance):
        agent = Noting(wave)
        trace = episode(tmp_path, Counter, agent, {"action.random": chance}, steps=1000)
        actions = replayed(trace, Counter())[1]
        return {(n, *action) for n, action in enumerate(actions) if action[1] != 1.5}

    assert len(replaced(0.3)) == pytest.approx(300, abs=45)
    assert replaced(0.1) < replaced(0.3)


def test_a_random_action_keeps_to_the_mask(tmp_path):
    trace = episode(tmp_path, "Taxi-v4", lambda obs: 4, {"action.random": 1}, steps=100)
    steps = [(step.action, step.info["action_mask"]) for step in replay(trace)]
    assert all(mask[action] for (_, mask), (action, _) in pairwise(steps))
    assert len({action for action, _ in steps[1:]}) > 2


def test_an_attribute_is_set_as_by_hand_and_put_back(tmp_path):
    env = gymnasium.make("CartPole-v1")
    trace = episode(tmp_path, env, lambda obs: 1, {"attr.force_mag": 3}, steps=5)
    assert env.unwrapped.force_mag == 10
    observations = replayed(trace, env)[0]
    assert env.unwrapped.force_mag == 10
    env.unwrapped.force_mag = 3
    by_hand = [env.reset(seed=data_of(trace).seed)[0], *(env.step(1)[0] for _ in range(5))]
    assert np.array_equal(observations, by_hand)


def test_a_key_inside_a_dict_leaves_the_other_keys(tmp_path):
    agent = Noting(wave)
    episode(tmp_path, Counter, agent, {"config.rate": 3}, steps=2)
    assert [obs[0] for obs in agent.seen] == [7, 10]
    episode(tmp_path, Counter, agent, {"options.from.here": 2}, steps=2)
    assert [obs[0] for obs in agent.seen] == [2, 3]
    assert Counter().config == {"rate": 1, "start": 7}


def test_a_range_of_delays_gives_whole_numbers_with_both_ends():
    summary = simulate("CartPole-v1", rules=RULE, vary={"obs.delay": (1, 3)}, episodes=30)
    delays = [row["obs.delay"] for row in summary.episodes()]
    assert set(map(repr, delays)) == {"1", "2", "3"}
    assert delays != [1, 2, 3] * 10


@pytest.mark.parametrize(
    ("world", "vary", "words"),
    [
        (
            "Taxi-v4",
            {"obs.noise": 0},
            "only whole numbers.*fit are obs.delay, action.delay, action.r",
        ),
        ("CartPole-v1", {"action.gain": 0.5}, "no box of floats.*fit are obs.delay, obs.bias"),
        ("CartPole-v1", {"physics.mass": 2}, "no MuJoCo env"),
        ("CartPole-v1", {"obs.nois": 1}, "'obs.nois' is no disturbance.*obs.noise"),
        ("CartPole-v1", {"obs.noise[4]": 1}, r"picks nothing.*\(4,\)"),
        ("CartPole-v1", {"obs.noise.speed": 1}, "picks nothing"),
        (Parts, {"obs.noise.sped": 1}, "no part '.sped', only .*'speed'"),
        (Parts, {"obs.bias.gear": 1}, "only whole numbers"),
        ("CartPole-v1", {"attr.lenght": 1}, "did you mean 'length'"),
        ("CartPole-v1", {"attr._np_random_seed": 1}, "no public number"),
        (Counter, {"attr.steps": [1, 2]}, r"reset\(\) overwrites"),
        ("CartPole-v1", {"action.random": (0, 2)}, "a number from 0 to 1"),
        ("CartPole-v1", {"obs.noise": -1}, "from 0 up"),
        ("CartPole-v1", {"obs.noise": "much"}, "from 0 up"),
        ("CartPole-v1", {"obs.delay": 0.5}, "a whole number"),
        ("CartPole-v1", {"obs.delay": (0, 2.5)}, "whole numbers of steps"),
        ("Pendulum-v1", {"g.x": 1}, "'g' is no dict"),
    ],
)
def test_what_does_not_fit_is_refused(world, vary, words):
    with pytest.raises(RsaError, match=words):
        simulate(world, rules=RULE, vary=vary, episodes=2, horizon=3)


# A ball in the air, and one that rests on the floor and slides only along x.
BALLS = """<mujoco><option timestep="0.01"/><worldbody>
<geom type="plane" size="9 9 1" friction="0.5"/>
<body name="ball" pos="0 5 900"><freejoint/><geom size="0.1" mass="{ball}"/></body>
<body name="sled" pos="0 0 0.1">
  <joint name="x" type="slide" axis="1 0 0" damping="{damping}"/><joint type="slide" axis="0 0 1"/>
  <geom size="0.1" mass="2" friction="0.2" contype="{touches}" conaffinity="{touches}"/>
  <body name="load"><geom size="0.05" mass="1" contype="0" conaffinity="0"/></body>
</body></worldbody><actuator><motor joint="x" ctrlrange="-30 30"/></actuator></mujoco>"""


@pytest.fixture
def velocities(need, tmp_path):
    """Runs the balls under a steady force. Each row has the ball's x, y and z and the sled's x."""
    need("mujoco")
    mujoco_env = need("gymnasium.envs.mujoco.mujoco_env")

    class Balls(mujoco_env.MujocoEnv):
        def __init__(self, path):
            super().__init__(path, 2, gymnasium.spaces.Box(-np.inf, np.inf, (4,), np.float64))

        def reset_model(self):
            return np.zeros(4)

        def step(self, action):
            self.do_simulation(action, self.frame_skip)
            return self.data.qvel[[0, 1, 2, 6]], 0.0, False, False, {}

    def run(vary, force=0, steps=50, ball=1, damping=0, touches=0, seed=0):
        path = tmp_path / "balls.xml"
        path.write_text(BALLS.format(ball=ball, damping=damping, touches=touches))
        env = Balls(str(path))
        trace = episode(tmp_path, env, lambda obs: np.array([force], float), vary, steps, seed)
        return np.array(replayed(trace, Balls(str(path)))[0])

    return run


@pytest.mark.parametrize(
    ("vary", "mass"), [({}, 3), ({"physics.mass": 2}, 6), ({"physics.mass.load": 4}, 6)]
)
def test_twice_the_mass_halves_the_acceleration(velocities, vary, mass):
    assert velocities(vary, force=6)[-1, 3] == pytest.approx(6 / mass)


def test_gravity_damping_and_friction_follow_their_laws(velocities):
    assert velocities({"physics.gravity": 0.5})[-1, 2] == pytest.approx(-9.81 / 2)
    assert velocities({"physics.damping": 3}, 6, damping=20)[-1, 3] == pytest.approx(0.1, rel=1e-3)
    # The floor's friction is the greater, so it is the contact's.
    speed = velocities({"physics.friction": 0.4}, force=12, steps=100, touches=1)[-1, 3]
    assert speed == pytest.approx(2 * (12 / 3 - 0.4 * 0.5 * 9.81), rel=0.05)


def test_a_push_changes_the_momentum_by_its_impulse_every_two_seconds(velocities):
    firsts = set()
    ways = set()
    for seed in range(4):
        changes = np.diff(
            velocities({"physics.push": 0.7, "physics.mass": 2}, 0, 300, seed=seed), axis=0
        )
        pushed = np.flatnonzero(changes[:, 3])
        assert list(pushed - pushed[0]) == [0, 100, 200]
        assert abs(changes[pushed, 3]) == pytest.approx([0.7] * 3)
        assert not changes[:, :2].any()
        firsts.add(pushed[0])
        ways.update(np.sign(changes[pushed, 3]))
    assert len(firsts) > 2
    assert ways == {-1, 1}


def test_a_free_body_is_pushed_level_in_any_direction(velocities):
    changes = np.diff(velocities({"physics.push": 0.7, "physics.gravity": 0}, 0, 200, 9), axis=0)
    pushes = changes[abs(changes).max(axis=1) > 1e-9]
    assert np.linalg.norm(pushes[:, :2], axis=1) == pytest.approx([0.7] * 2)
    assert pushes[:, :2].all()
    assert np.allclose(pushes[:, 2:], 0)


def test_a_heavier_hopper_moves_like_one_that_was_compiled_so(need, tmp_path):
    need("mujoco")
    scaled = gymnasium.make("Hopper-v5")
    text = Path(scaled.unwrapped.fullpath).read_text()
    (tmp_path / "dense.xml").write_text(text.replace("<geom ", '<geom density="1500" ', 1))
    compiled = gymnasium.make("Hopper-v5", xml_file=str(tmp_path / "dense.xml"))

    def landed(env):
        env.reset(seed=0)
        return [env.step(np.full(3, 0.1))[0] for _ in range(40)][-1]

    with Disturbances(scaled, {"physics.mass": 1.5}, 0).applied():
        assert landed(scaled) == pytest.approx(landed(compiled), abs=1e-9)


def test_a_body_or_a_push_that_the_env_lacks_is_refused(need):
    need("mujoco")
    with pytest.raises(RsaError, match=r"no body 'head' with a mass, only 'torso', 'thigh'"):
        simulate("Hopper-v5", rules=RULE, vary={"physics.mass.head": 2})
    assert "physics.push" not in fitting(gymnasium.make("Reacher-v5"))


def test_a_reset_that_sets_the_masses_is_refused(need):
    need("mujoco")

    class Reweighed(gymnasium.Wrapper):
        def reset(self, **keywords):
            self.unwrapped.model.body_mass[1] = 4
            return self.env.reset(**keywords)

    with pytest.raises(RsaError, match=r"reset\(\) overwrites"):
        simulate(Reweighed(gymnasium.make("Hopper-v5")), rules=RULE, vary={"physics.mass": 2})


def test_a_body_that_mujoco_puts_back_on_its_feet_earns_no_pass(need, tmp_path, monkeypatch):
    need("mujoco")
    monkeypatch.chdir(tmp_path)  # MuJoCo writes a log of its warnings.

    def tally(damping):
        keywords = {"rules": "G !terminated", "vary": {"physics.damping": damping}, "horizon": 9}
        return simulate("Walker2d-v5", lambda obs: np.full(6, 0.5), episodes=1, **keywords)["1"]

    assert tally(100).passes
    unstable = tally(10_000)
    assert (unstable.kept, unstable.passes) == (1, False)
    assert "unstable" in unstable.undecided[0]


USUAL = {"obs.noise": 0, "obs.bias": 0, "obs.delay": 0, "action.delay": 0, "action.noise": 0}
USUAL |= {"action.gain": 1, "action.random": 0, "physics.push": 0, "attr.frame_skip": 4}
USUAL |= {f"physics.{name}": 1 for name in ("mass", "friction", "damping", "gravity")}


def test_the_usual_values_give_the_undisturbed_episode_also_after_a_disturbed_one(need, tmp_path):
    need("mujoco")
    used = gymnasium.make("Hopper-v5")

    def agent(obs):
        return 3 * np.sin(50 * obs[:3])  # It leaves the box, and so would show any clipping.

    def run(env, vary):
        observations, actions = replayed(episode(tmp_path, env, agent, vary))
        return np.array(observations).tobytes(), np.array(actions).tobytes()

    undisturbed = run("Hopper-v5", {})
    assert run(used, {name: value + 1 for name, value in USUAL.items()}) != undisturbed
    assert run(used, USUAL) == undisturbed
    assert run(used, {}) == undisturbed


@pytest.mark.parametrize("name", ["HalfCheetah-v5", "Humanoid-v5"])
def test_the_whole_model_is_put_back(name, need):
    mujoco = need("mujoco")
    env = gymnasium.make(name)
    model = env.unwrapped.model
    model.body_mass[1] *= 3  # As users do, with no mj_setConst.
    model.geom_size[2] *= 1.5

    def saved():
        buffer = np.zeros(mujoco.mj_sizeModel(model), np.uint8)
        mujoco.mj_saveModel(model, None, buffer)
        return buffer.tobytes()

    before = saved()
    levels = {name: 1.3 for name in fitting(env) if name.startswith("physics")}
    with Disturbances(env, levels | {"physics.mass.torso": 0.7}, 0).applied():
        assert saved() != before
    assert saved() == before
    assert "step" not in vars(env.unwrapped)


def test_a_model_and_its_planner_take_random_actions(tmp_path):
    log = tmp_path / "yard.jsonl"
    vary = {"action.random": [0, 0.5]}
    rows = simulate(
        "muddy-yard-grid", "value-iteration", vary=vary, episodes=20, log=log
    ).episodes()
    steps = [len(list(replay(trace))) for trace in read_traces(log)]
    assert {row["action.random"] for row in rows} == {0, 0.5}
    assert sum(steps[1::2]) > sum(steps[::2])


def test_physics_that_the_env_would_undo_is_refused(need):
    need("mujoco")
    from gymnasium.envs.mujoco.hopper_v5 import HopperEnv

    class Anew(gymnasium.Wrapper):
        def reset(self, **given):
            self.env = HopperEnv()
            return self.env.reset(**given)

    class Windy(HopperEnv):
        def step(self, action):
            self.data.xfrc_applied[1, :3] = [0.1, 0, 0]
            return super().step(action)

    run = partial(simulate, rules="G(obs[0] < 9)", episodes=1, horizon=260)
    with pytest.raises(RsaError, match="replaces the env that was changed"):
        run(lambda: Anew(HopperEnv()), vary={"physics.mass": [2]})
    with pytest.raises(RsaError, match="overwrites xfrc_applied"):
        run(lambda: Windy(terminate_when_unhealthy=False), vary={"physics.push": [1]})
