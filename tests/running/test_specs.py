"""One value says which episode to run, and the runner returns its finished trace."""

import inspect
import pickle
from functools import partial

import pytest

from rsa_sim import RsaError, read_traces, simulate, what_if
from rsa_sim.engine.trace import data_of
from rsa_sim.running.arguments import get_ready, runner_for
from rsa_sim.running.replay import LoggedEpisode
from rsa_sim.running.spec import Hold, Redraw, Steering, sampled_episode
from rsa_sim.running.steering import Notes
from tests.questions.what_if.what_if_envs import coin, fuse
from tests.running.awkward import SAFE, idle

VARY = {"options.high": (0.05, 0.1), "sutton_barto_reward": [True, False]}
UPRIGHT = "G(abs(obs[2]) < 0.2)"


def ready(*arguments, **keywords):
    runner = runner_for(*arguments, is_logged=True, **keywords)
    get_ready(runner)
    return runner


class Predicting:
    """It notes how many calls below `what_if` it is asked, which `predict` makes the most."""

    depths = set()  # noqa: RUF012

    def predict(self, observation):
        frame = inspect.currentframe()
        depth = 0
        while frame and frame.f_code is not what_if.__code__:
            frame = frame.f_back
            depth += 1
        assert frame
        self.depths.add(depth)
        return 0


@pytest.mark.parametrize(
    ("env", "rule"), [(partial(fuse, at=3, length=6), "G !boom"), (partial(coin, 0.9), SAFE)]
)
def test_what_if_is_at_most_ten_calls_from_the_agent(env, rule, tmp_path):
    simulate(env, idle, rules=rule, episodes=1, log=tmp_path / "run.jsonl")
    Predicting.depths.clear()
    what_if(next(read_traces(tmp_path / "run.jsonl")), Predicting(), env=env)
    assert 0 < max(Predicting.depths) <= 10


def test_a_spec_gives_the_episode_of_a_simulation_in_any_order(tmp_path):
    log = tmp_path / "run.jsonl"
    simulate("CartPole-v1", rules=UPRIGHT, vary=VARY, episodes=4, seed=3, log=log)
    runner = ready("CartPole-v1", "random", rules=UPRIGHT, vary=VARY, seed=3)
    for number, logged in reversed(list(enumerate(read_traces(log)))):
        spec = pickle.loads(pickle.dumps(sampled_episode(number, 3, runner.vary)))
        trace = runner.run(spec)
        assert (trace.name, trace.conditions) == (logged.name, logged.conditions)
        assert data_of(trace).replay == data_of(logged).replay


def test_steering_takes_the_logged_actions_and_then_the_held_one():
    runner = ready(partial(fuse, at=3, length=8), idle, rules="G !boom")
    logged = LoggedEpisode(runner.run(sampled_episode(0, 0, runner.vary)))
    steering = Steering(logged, first_actions=3, hold=Hold(1, 2), redraw=Redraw(3, 5))
    notes = Notes()
    trace = runner.run(logged.spec._replace(steering=steering), notes)
    assert notes == Notes([0, 0, 0, 1, 1, 0, 0, 0], held=2)
    assert "boom" in logged.trace[-1]
    assert "boom" not in trace[-1]


def test_an_error_has_the_place_of_its_spec_once():
    spec = sampled_episode(0, 0, {})._replace(place="the third try")
    runner = ready("CartPole-v1", lambda obs: 1 // 0, rules=UPRIGHT)
    with pytest.raises(RsaError, match=r"^agent '.*', the third try: the agent or the env raised"):
        runner.run(spec)
    runner = ready("CartPole-v1", idle, rules="G(obs[9] < 1)")
    with pytest.raises(RsaError, match=r"^the third try, step 0: there is no `obs\[9\]`"):
        runner.run(spec)
