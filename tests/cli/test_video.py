"""--video and --steps: which frames are drawn, and what the file shows."""

import os
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from rsa_sim import read_traces

RUN = f"run.jsonl --env {__name__}:counter"
drawn = []


class Counter(gymnasium.Env):
    """Its first number counts the steps, and its second the times that action 1 was taken."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    observation_space = gymnasium.spaces.Box(0, np.inf, (2,), np.float64)
    action_space = gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.counts = np.zeros(2)
        return self.counts, {}

    def step(self, action):
        self.counts = self.counts + np.array([1, action])
        return self.counts, 0.0, False, False, {}

    def render(self):
        drawn.append(int(self.counts[0]))
        return np.full((3, 7, 3), self.counts[0] % 10 * 25, np.uint8)  # Its sides stay odd.


def counter():
    return gymnasium.wrappers.TimeLimit(Counter(), 600)


def idle(obs):
    return 0


@pytest.fixture
def failed(cli, need):
    """An episode that fails at step 400."""
    need("PIL")
    rule = "--rule 'G(obs[0] < 400 | obs[1] > 0)'"
    cli(
        f"simulate Counter-v0 --env {__name__}:counter --agent {__name__}:idle {rule}",
        "--episodes",
        1,
        "--log",
        "run.jsonl",
    )
    drawn.clear()


@pytest.mark.usefixtures("failed")
@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "h264"), ("a.WebM", "vp9")])
def test_a_video_shows_the_asked_steps_and_pauses_at_the_failure(cli, need, name, codec):
    reader = need("imageio_ffmpeg").read_frames
    assert cli(f"replay {RUN} --video {name} --steps 397..403").status == 0
    assert drawn == list(range(397, 404))
    about, *frames = reader(name)
    assert (about["codec"], about["fps"]) == (codec, 10)
    width, height = about["size"]
    shades = [np.frombuffer(f, np.uint8).reshape(height, width, 3)[50, 180, 1] for f in frames]
    assert [round(shade / 25) for shade in shades] == [7, 8, 9, *[0] * 12, 1, 2, *[3] * 12]


@pytest.mark.usefixtures("failed")
def test_a_long_episode_is_drawn_around_its_failure_and_no_frame_twice(cli, need):
    output = cli(f"replay {RUN} --gif a.gif --html a.html")
    assert "steps 241..440" in output.err
    assert set(drawn) > set(range(241, 441))
    assert len(drawn) == len(set(drawn)) < 222
    assert Path("a.html").read_text(encoding="utf-8").count("data:image/webp") == len(drawn)
    with need("PIL.Image").open("a.gif") as gif:
        assert gif.n_frames == 200


@pytest.mark.usefixtures("failed")
def test_what_if_draws_what_the_two_episodes_share_only_once(cli, need):
    options = "--t 399 --steps 396..402 --video a.gif --html a.html --json"
    rescue = cli(f"what-if {RUN} --agent {__name__}:idle {options}").json["rescue"]
    assert rescue["step"] == 399
    # The first is the check that the env can draw.
    assert drawn == [0, *range(396, 403), *range(400, 403)]
    with need("PIL.Image").open("a.gif") as gif:
        assert (gif.n_frames, gif.width > 720) == (7, True)


@pytest.mark.usefixtures("failed")
@pytest.mark.parametrize("command", ["replay", "what-if --agent random"])
def test_bad_options_are_refused_before_anything_is_drawn(cli, command):
    for options, message in (
        ("--gif a.mp4", "use --video"),
        ("--video a.avi", ".mp4, .webm or .gif"),
        ("--video a.gif --gif a.gif", "will not write"),
        ("--steps 1..2", "needs --video or --html"),
        ("--gif a.gif --steps 5", "as in 100..200"),
        ("--gif a.gif --steps 9..3", "as in 100..200"),
        ("--html a.html --steps 601..", "0..600"),
    ):
        output = cli(f"{command} {RUN} {options}")
        assert (output.status, output.out, message in output.err) == (2, "", True)
    assert (drawn, os.listdir()) == ([], ["run.jsonl"])


FAR_HOPPER = """
import gymnasium

def make():
    env = gymnasium.make("Hopper-v5")
    env.unwrapped.init_qpos[0] = 10
    return env
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere MuJoCo needs no display")
def test_mujoco_keeps_the_robot_in_sight_without_a_display_or_says_what_to_set(cli, need):
    need("mujoco")
    Path("far_hopper.py").write_text(FAR_HOPPER)
    run = "run.jsonl --env far_hopper:make"
    cli(f"simulate Hopper-v5 --rule 'G(obs[0] > 0)' --episodes 1 --log {run}")
    last = next(read_traces("run.jsonl")).steps[-1]
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "MUJOCO_GL", "PYOPENGL_PLATFORM")
    bare = {name: value for name, value in os.environ.items() if name not in unset}
    command = f"-m rsa_sim replay {run} --gif a.gif --steps {last}..".split()

    def replay(**more):
        return subprocess.run(
            [sys.executable, *command], env=bare | more, capture_output=True, text=True
        )

    refused = replay(DISPLAY="nonsense")
    assert (refused.returncode, "MUJOCO_GL=osmesa" in refused.stderr) == (2, True)
    assert replay().returncode == 0
    with need("PIL.Image").open("a.gif") as gif:
        middle = np.asarray(gif.convert("RGB"), int)[20:460, 20:460]
    is_orange = middle[..., 0] > middle[..., 2] + 50
    assert is_orange.sum() > 500
