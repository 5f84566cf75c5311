"""`what_if` redraws every generator, and claims nothing about luck that it cannot reach."""

import os
from functools import partial

import gymnasium
from gymnasium.wrappers import TimeLimit

from rsa_sim import assess, read_traces, simulate, what_if, write_html
from tests.running import awkward
from tests.running.awkward import SAFE, idle, limited

MORE = int(os.environ.get("RSA_SIM_MORE_CASES", "1"))
THIS_LUCK = "with this episode's luck"


def failures(tmp_path, env, episodes, rules=SAFE, agent=idle):
    log = tmp_path / "log.jsonl"
    log.unlink(missing_ok=True)
    simulate(env, agent, rules=rules, episodes=episodes, log=log)
    return [trace for trace in read_traces(log) if not assess(rules, trace).rules[0].holds]


def test_where_no_action_matters_a_rescue_is_rare(tmp_path):
    env = partial(limited, awkward.SeedsItsOwn)
    runs = 20 * MORE
    traces = failures(tmp_path, env, 3 * runs)[:runs]
    results = [what_if(trace, idle, env=env, seed=n, steps=[0]) for n, trace in enumerate(traces)]
    intervals = [result.chance[0].interval for result in results]
    rescues = sum(result.rescue is not None for result in results)
    covering = sum(low <= 0.85**awkward.STEPS <= high < 1 for low, high in intervals)
    print(f"{rescues} rescues, and {covering} intervals that cover the chance, in {runs} runs")
    assert len(results) == runs
    assert rescues <= 0.05 * runs
    assert covering >= 0.9 * runs


def hidden():
    return limited(awkward.HiddenDraw)


def test_a_hidden_draw_gets_a_yes_or_a_no_and_no_claim(tmp_path, cli):
    trace = failures(tmp_path, hidden, 8)[0]
    result = what_if(trace, idle, env=hidden)
    text = " ".join(str(result).split())
    assert f"from step 0 keeps the rule {THIS_LUCK}." in text
    assert "The env may be deterministic, or have luck that cannot be redrawn" in text
    assert "drew nothing" not in text
    command = f"what-if log.jsonl --env {__name__}:hidden --agent {awkward.__name__}:idle --json"
    record = cli(command).json
    assert record["with_this_luck"]
    assert {(point["holds"], *point["interval"]) for point in record["chance"]} == {(False, 0, 1)}
    write_html(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<td>no</td>" in page
    assert "0 of 1" not in page


class Sinking(awkward.Crashing):
    """It crashes at its 40th step with action 0, so another action only puts that off."""

    def begin(self, seed):
        self.depth = 0

    def crashes(self, action):
        self.depth += action == 0
        return self.depth == 40


class Mendable(Sinking):
    def crashes(self, action):
        self.depth -= 1000 * action
        return super().crashes(action)


def sinking():
    return TimeLimit(Sinking(), 50)


def test_a_rescue_near_the_step_limit_says_how_many_steps_were_left(tmp_path, cli):
    failures(tmp_path, sinking, 1)
    command = f"what-if log.jsonl --env {__name__}:sinking --agent {awkward.__name__}:idle --t 0"
    said = "With only 11 steps left to the step limit"
    assert said in " ".join(cli(command, "--html", "page.html").out.split())
    assert said in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert cli(command, "--json").json["steps_left"] == 11

    def mendable():
        return TimeLimit(Mendable(), 100)

    result = what_if(*failures(tmp_path, mendable, 1), idle, env=mendable, steps=[0])
    assert result.rescue.step == 39
    assert "step limit" not in str(result)


def test_nothing_is_claimed_of_an_emulators_sticky_actions(tmp_path, need):
    gymnasium.register_envs(need("ale_py"))
    env = gymnasium.make("ALE/Breakout-v5", obs_type="ram", max_episode_steps=4)
    (trace,) = failures(tmp_path, env, 1, "G(info.episode_frame_number < 4)")
    text = " ".join(str(what_if(trace, idle, env=env, steps=[0])).split())
    assert "drew nothing" not in text
    assert f"fails from every step that was tried, {THIS_LUCK}" in text
