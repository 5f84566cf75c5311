"""Inputs on which a pass would rest on something that was left out or counted twice."""

import gzip
import json

import gymnasium
import pytest

from rsa_sim import RsaWarning, audit, compare, parse, read_traces, simulate
from rsa_sim.envs import AuditRules


def line(label, **more):
    return json.dumps({"format": "rsa-sim-log/1", "trace": [[label]], **more}) + "\n"


@pytest.mark.parametrize("name", ["run.jsonl.1", "run.log", "run", "run.jsonl.2.gz"])
def test_a_folders_log_is_read_under_any_name(tmp_path, name):
    (tmp_path / "run.jsonl").write_text(line("drive"))
    data = line("crash").encode()
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    assert audit("G !crash", read_traces(tmp_path))["1"].broken == 1


def test_a_packed_trace_file_withholds_the_pass_and_a_model_does_not(tmp_path):
    (tmp_path / "run.jsonl").write_text(line("drive"))
    (tmp_path / "model.zip").write_bytes(bytes(range(256)))
    with pytest.warns(RsaWarning, match="left out 1 file"):
        assert audit("G drive", read_traces(tmp_path)).passes
    (tmp_path / "model.zip").rename(tmp_path / "old.jsonl.zst")
    assert "old.jsonl.zst" in audit("G drive", read_traces(tmp_path))["1"].undecided[0]


def test_a_parsed_rule_with_a_loose_always_is_undecided():
    traces = [[{"b"}, {"a"}]]
    assert "as text" in audit(parse("G a -> b"), traces)["1"].undecided[0]
    assert audit("(G a) -> b", traces).passes


class Rewinding(gymnasium.Env):
    observation_space = gymnasium.spaces.Discrete(1)
    action_space = gymnasium.spaces.Discrete(2)
    day = 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.day = self.next_day() if seed is None else self.first_day(seed)
        return 0, {}

    def first_day(self, seed):
        return 0

    def next_day(self):
        return self.day + 1

    def step(self, action):
        return 0, float(self.day % 4), True, False, {}


class StartsAnywhere(Rewinding):
    def first_day(self, seed):
        return seed


def test_an_env_that_a_seed_rewinds_is_run_as_a_plain_loop_runs_it():
    with pytest.warns(RsaWarning, match="in order"):
        tally = simulate(Rewinding, rules="G(reward < 1)", episodes=40, horizon=5)["1"]
    assert (tally.kept, tally.broken) == (10, 30)


def test_an_env_whose_seed_picks_the_day_is_not_run_in_order():
    assert "in order" not in str(
        simulate(StartsAnywhere, rules="G(reward < 1)", episodes=40, horizon=5)
    )


def test_repeated_episodes_leave_a_comparison_undecided():
    def side(rule_holds):
        env = gymnasium.wrappers.TimeLimit(StartsAnywhere(), 1)
        env = AuditRules(env, "G(reward < 1)", buffer_length=30)
        for _ in range(30):
            env.reset(seed=0 if rule_holds else 1)
            env.step(0)
        return audit("G(reward < 1)", env.traces)

    comparison = compare(side(False), side(True))
    assert comparison["1"].verdict == "undecided"
    assert not comparison
