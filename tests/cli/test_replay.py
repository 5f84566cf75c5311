from pathlib import Path

import gymnasium
import numpy as np
import pytest

from tests.running.test_replay import Echo, edited, logged, sticky


def test_the_exit_status_says_whether_it_is_the_same(cli):
    trace, _ = logged(sticky())
    same = cli(f"replay run.jsonl --trace 2 --env {sticky.__module__}:sticky")
    assert (same.status, same.err) == (0, "")
    assert f"the same as the log ({len(trace)} steps, terminated)" in " ".join(same.out.split())
    other = cli("replay run.jsonl --trace 2")
    assert (other.status, other.out) == (2, "")
    assert "differs from the log at step 0" in other.err


@pytest.mark.parametrize("scenario", ["key-door", "muddy-yard"])
def test_an_episode_in_a_model_replays(scenario, cli):
    cli("simulate --episodes 3 --horizon 120 --log run.jsonl", scenario)
    assert [cli("replay run.jsonl --trace", number).status for number in range(3)] == [0, 0, 0]


def red_pixels(gif, index):
    gif.seek(index)
    pixels = np.asarray(gif.convert("RGB"), int)
    return (abs(pixels - (255, 96, 88)).max(axis=2) < 16).sum()


def test_the_gif_has_each_step_and_marks_the_breach(cli, need):
    need("pygame")
    trace, _ = logged(sticky(), 1, seed=0)
    output = cli(f"replay run.jsonl --env {sticky.__module__}:sticky --gif a.gif --html a.html")
    assert output.status == 0
    with need("PIL.Image").open("a.gif") as gif:
        assert gif.n_frames == len(trace)
        assert red_pixels(gif, len(trace) - 1) > 20 * red_pixels(gif, len(trace) - 2) > 0
    assert "data:image/" in Path("a.html").read_text(encoding="utf-8")


def test_another_episode_is_never_drawn(cli, need):
    need("pygame")
    logged(gymnasium.make("CartPole-v1"))
    edited(lambda line: line.update(ended="truncated"))
    for options in ("--gif a.gif", "--html a.html", "--gif a.gif --html a.html"):
        output = cli(f"replay edited.jsonl {options}")
        assert output.status == 2
        assert "the episode was terminated, but in the log it was truncated" in output.err
    assert not list(Path().glob("a.*"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--gif run.jsonl", "will not write run.jsonl"),
        ("--gif a --html a", "will not write a"),
        ("--gif a.gif", "no render mode 'rgb_array'"),
    ],
)
def test_bad_outputs_are_refused(options, message, cli, need):
    need("PIL")
    logged(Echo(), 1)
    output = cli(f"replay run.jsonl --env {Echo.__module__}:Echo {options}")
    assert (output.status, message in output.err) == (2, True)


@pytest.mark.parametrize("path", ["obs[1]", "reward", "info.cost"])
def test_a_path_that_was_not_recorded_is_not_taken_for_a_slip(cli, path):
    cli("simulate cart-pole --episodes 1 --log run.jsonl")
    result = cli("audit run.jsonl --rule", f"G({path} < 5)")
    assert result.status == 2
    assert "were recorded ('obs[0]', 'obs[2]')" in " ".join(result.err.split())


@pytest.mark.parametrize("agent", ["ppo", "ppo:", "ppo:model"])
def test_an_algorithm_needs_a_whole_file_name(cli, agent):
    assert "as in ppo:model.zip" in " ".join(cli("simulate cart-pole --agent", agent).err.split())
