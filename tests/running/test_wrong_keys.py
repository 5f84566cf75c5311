"""A rule that reads a key which `info` lacks is told the real ones."""

import gymnasium
import pytest

from rsa_sim import RsaError, search, simulate


def lake():
    return gymnasium.wrappers.RecordEpisodeStatistics(gymnasium.make("FrozenLake-v1"))


@pytest.mark.parametrize(
    ("rule", "ending"),
    [
        ("G(info.speed < 1)", "; the keys there are 'prob', 'episode'$"),
        ("G !info.crashed", "; the keys there are 'prob', 'episode'$"),
        ("G(info.probs < 2)", r"did you mean 'prob'\? The keys there are 'prob', 'episode'$"),
        ("G(info.episode.steps < 9)", "; the keys there are 'r', 'l', 't'$"),
    ],
)
def test_the_real_keys_are_listed(rule, ending):
    with pytest.raises(RsaError, match=ending):
        simulate(lake, "random", rules=rule, episodes=2)


def test_on_workers_and_in_a_search(cli):
    result = cli("simulate FrozenLake-v1 --rule 'G(info.x < 1)' --episodes 4 --jobs 2")
    assert result.status == 2
    assert "the keys there are 'prob'" in result.err
    with pytest.raises(RsaError, match="was always empty"):
        search("CartPole-v1", "random", rules="G(info.x < 1)", vary={"obs.noise": (0, 1)}, budget=4)
