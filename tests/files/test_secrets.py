"""No key, token or password reaches a log, a report or a message."""

import json
import sys
from pathlib import Path

import gymnasium
import pytest

from rsa_sim import RsaError, read_traces, simulate
from rsa_sim.envs import AuditRules, replay

SECRET = "sk-51-not-for-logs"
MODULE = f"""
import gymnasium
from gymnasium.envs.classic_control import CartPoleEnv

class Remote(CartPoleEnv):
    def __init__(self, api_key="{SECRET}-usual", is_down=False, render_mode=None, **more):
        if is_down:
            raise OSError(f"the server refused {{api_key}}")
        assert api_key.startswith("{SECRET}")
        super().__init__(render_mode=render_mode)
        self.gravity += api_key.endswith("b")

gymnasium.register("Remote-v0", Remote, max_episode_steps=50)

def make(**more):
    return gymnasium.make("Remote-v0", api_key="{SECRET}", **more)
"""
RULE = "G(abs(obs[2]) < 0.2)"


@pytest.fixture
def remote(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("remote.py").write_text(MODULE)
    yield __import__("remote")
    del sys.modules["remote"], gymnasium.registry["Remote-v0"]


def logged(env, options=None, **more):
    with AuditRules(env, RULE, log="log", **more) as audited:
        audited.reset(seed=0, options=options)
        while not audited.step(0)[2]:
            pass
    return Path("log").read_text()


@pytest.mark.parametrize(
    "given",
    [
        *({name: SECRET} for name in ("key", "hfToken", "OPENAI_API_KEY", "client-secret")),
        {"db": {"hosts": [{"password": SECRET}]}},
        {"credentials": {"user": ["me", SECRET]}},
        {"headers": {"Authorization": f"Bearer {SECRET}"}},
        {"url": f"redis://me:{SECRET}@localhost/0"},
        {"url": f"http://localhost/?size=3&access_token={SECRET}"},
    ],
)
@pytest.mark.parametrize("is_option", [False, True])
def test_a_wrapper_logs_no_secret_and_replay_asks_for_the_env(remote, given, is_option):
    env = gymnasium.make("Remote-v0", **({} if is_option else given))
    assert SECRET not in logged(env, given if is_option else None)
    trace = next(read_traces("log"))
    with pytest.raises(RsaError, match="had a secret"):
        replay(trace)
    assert len(list(replay(trace, env))) == len(trace)


def test_ordinary_arguments_stay(remote):
    given = {"keyboard": "us", "n_tokens": 5, "token": 3, "obs_key": "image", "key_color": "red"}
    given |= {"monkey": "yes", "tokenizer": "bpe", "url": "http://me@localhost:80/a?b=c"}
    line = json.loads(logged(gymnasium.make("Remote-v0", **given)))
    assert line["replay"]["env"]["kwargs"] == given
    assert list(replay(next(read_traces("log"))))


def test_a_wrappers_conditions_hold_no_secret(remote):
    assert SECRET not in logged(gymnasium.make("Remote-v0"), conditions={"token": SECRET})


def test_no_output_of_a_command_holds_a_secret(remote, cli, need):
    need("PIL")
    Path("s.toml").write_text(
        f'format = 1\n[env]\nid = "Remote-v0"\nkwargs = {{ password = "{SECRET}" }}\n'
        f'[rules]\nup = "{RULE}"\n'
    )
    varied = f"s.toml --agent random --vary api_key={SECRET},{SECRET}b"
    outputs = [
        cli(f"simulate {varied} --episodes 4 --by api_key --log log --json --export out.csv"),
        cli(f"simulate {varied} --episodes 4 --by api_key --html out1.html"),
        cli(f"search {varied} --budget 8 --log out.log --html out2.html"),
        cli(f"search {varied} --budget 8 --json"),
        cli("replay log --trace 0 --env remote:make --html out3.html"),
        cli("what-if log --agent random --env remote:make --samples 2 --t 0 --log out4.log"),
        cli("replay log --trace 0"),
        cli(f"simulate {varied} --vary is_down=true"),
    ]
    assert [output.status == 2 for output in outputs] == 6 * [False] + 2 * [True]
    assert "--env" in outputs[-2].err
    assert len({trace.conditions["api_key"] for trace in read_traces("log")}) == 2
    for output in outputs:
        assert SECRET not in output.out + output.err
    for path in [Path("log"), *Path().glob("out*")]:
        assert SECRET not in path.read_text(), path


def test_an_envs_own_error_is_quoted_without_the_secret(remote):
    with pytest.raises(RsaError, match="the server refused") as raised:
        simulate("Remote-v0", rules=RULE, vary={"api_key": "pw-of-this-test", "is_down": True})
    assert "pw-of-this-test" not in str(raised.value)
