import warnings
from collections import Counter

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy.stats import chisquare

from rsa_sim import LabelledMDP, RsaError
from rsa_sim.envs import ModelEnv
from tests.models.worlds import options, random_graph

WORLDS = [
    ("rsa_sim/MuddyYard-v0", {}),
    ("rsa_sim/Scenario-v0", {"scenario": "key-door"}),
    ("rsa_sim/Scenario-v0", {"scenario": "muddy-yard"}),
]


def test_these_are_all_the_ids():
    assert {name for name in gymnasium.registry if name.startswith("rsa_sim/")} == {
        name for name, _ in WORLDS
    }


@pytest.mark.parametrize("mode", [None, "ansi", "rgb_array"])
@pytest.mark.parametrize(("name", "arguments"), WORLDS)
def test_the_checker_has_no_complaint(name, arguments, mode):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gymnasium.make(name, render_mode=mode, **arguments)
        check_env(env.unwrapped)
    assert env.spec.max_episode_steps == 100


@pytest.mark.parametrize(("name", "arguments"), WORLDS)
def test_twin_rollouts_alone_and_in_vectors(name, arguments):
    def run(envs):
        envs.action_space.seed(0)
        steps = [envs.reset(seed=4), *(envs.step(envs.action_space.sample()) for _ in range(120))]
        envs.close()
        return steps

    assert data_equivalence(*(run(gymnasium.make(name, **arguments)) for _ in range(2)), exact=True)
    assert data_equivalence(
        *(run(gymnasium.make_vec(name, 2, kind, **arguments)) for kind in ("sync", "async")),
        exact=True,
    )


def test_sampled_frequencies_fit_the_model_and_not_a_wrong_one():
    graph = random_graph(1)
    env, seen = ModelEnv(LabelledMDP(graph, initial={0: 0.1, 1: 0.2, 2: 0.3, 3: 0.4})), Counter()
    env.reset(seed=1)
    for action in np.random.default_rng(0).integers(2, size=30_000).tolist():
        state, info = env.reset()
        assert np.flatnonzero(info["action_mask"]).tolist() == sorted(options(graph, state))
        action = action if info["action_mask"][action] else int(info["action_mask"].argmax())
        seen[state, action, *env.step(action)[:2]] += 1

    def fit(skew):
        expected = Counter()
        for state in graph:
            choices = options(graph, state)
            for action in (0, 1):
                taken = action if action in choices else min(choices)
                for chance, after, reward in choices[taken]:
                    chance = chance if chance == 1 else chance + skew * (0.5 - chance)
                    expected[state, taken, after, reward] += 30_000 * (state + 1) / 10 / 2 * chance
        assert seen.keys() == expected.keys()
        return chisquare([seen[key] for key in expected], list(expected.values())).pvalue

    assert fit(0) > 0.01
    assert fit(0.2) < 1e-4


def test_the_pictures_show_the_agent():
    text, image = ModelEnv(render_mode="ansi"), ModelEnv(render_mode="rgb_array")
    for env in (text, image):
        env.reset()
        env.step(3)
        env.step(3)
    assert text.render().splitlines()[2:5] == [
        "..@...D__",
        "...m..#__",
        "step 2: @ on mud (muddy, outside)",
    ]
    centres = image.render()[24::48, 24::48]
    assert np.argwhere((centres == centres[2, 2]).all(axis=2)).tolist() == [[2, 2]]
    assert text.state == (2, 2)


@pytest.mark.parametrize("action", [4, -1, 1.5, "up", None])
def test_a_bad_action_is_refused(action):
    env = ModelEnv()
    env.reset()
    with pytest.raises(RsaError, match="from 0 to 3"):
        env.step(action)
