"""`simulate --until-decided` stops early, and passes falsely no more often than it promises."""

from pathlib import Path
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from scipy.stats import binom, binomtest

from rsa_sim import RsaError, audit, read_traces, simulate, write_html
from rsa_sim.questions.audit.batch import Batch, ResultTable
from rsa_sim.questions.audit.codes import Code
from rsa_sim.questions.audit.rows import RESULT, EpisodeRow
from rsa_sim.questions.audit.rule_tally import details_of
from rsa_sim.questions.simulate.until_decided import UntilDecided
from rsa_sim.report.text import text_of
from rsa_sim.running.arguments import runner_for
from rsa_sim.statistics.intervals import clopper_pearson
from rsa_sim.statistics.looks import alpha_of_each, looks_up_to


class Coin(gymnasium.Env):
    """One step, whose reward is 1 with the given chance. `luck` is the number that was drawn."""

    observation_space = gymnasium.spaces.Box(0, 1, (1,), np.float64)
    action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, chance=0.9):
        self.chance = chance

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.array([self.chance]), {}

    def step(self, action):
        luck = self.np_random.random()
        return np.array([luck]), float(luck < self.chance), True, False, {}


gymnasium.register("DecidedCoin-v0", Coin, max_episode_steps=1, disable_env_checker=True)
WINS = {"wins": "F(reward == 1)"}


def toss(chances, **more):
    more = {"rules": WINS, "require": 0.9, "until_decided": True} | more
    return simulate("DecidedCoin-v0", vary={"chance": chances}, **more)


def exact(tally, looks):
    test = binomtest(tally.kept, tally.kept + tally.broken + tally.unfinished)
    return pytest.approx(tuple(test.proportion_ci(1 - 0.05 / looks)))


def test_the_looks_double_in_whole_turns():
    assert looks_up_to(10_000) == [50, 100, 200, 400, 800, 1600, 3200, 6400, 10_000]
    assert looks_up_to(200, 3) == [51, 102, 201]
    assert looks_up_to(300, 120) == [120, 240, 360]
    assert looks_up_to(20) == [20]


@pytest.mark.parametrize("required", [0.5, 0.9, 0.99])
def test_the_exact_chance_of_a_false_pass_is_within_the_promise(required):
    looks = looks_up_to(3000)
    still_open = np.ones(1)  # By the number of episodes that held.
    passed = 0
    for before, look in zip([0, *looks], looks, strict=False):
        more = look - before
        still_open = np.convolve(still_open, binom.pmf(range(more + 1), more, required - 1e-6))
        intervals = [clopper_pearson(n, look - n, alpha_of_each(looks)) for n in range(look + 1)]
        low, high = np.array(intervals).T
        passed += still_open[low >= required].sum()
        still_open[(low >= required) | (high < required)] = 0
    assert 0.003 < passed <= 0.025


def passing_share(chances, runs, most):
    """Of seeded runs whose outcomes are drawn directly, with a group for each chance."""
    runner = runner_for(
        "DecidedCoin-v0", "random", rules=WINS, require=0.9, vary={"chance": chances}
    )
    rows = [EpisodeRow(2, None, None, None, False, None, {"chance": c}, None) for c in chances]
    # It has too few episodes to pass, unless a look says so.
    summary = toss(chances, by="chance", until_decided=False, episodes=len(chances))
    random = np.random.default_rng(0)

    def play(_, until, title):
        turns = (until - run.played) // len(chances)
        wins = random.random((turns, len(chances))) < chances
        results = np.zeros((wins.size, 1), RESULT)
        results["code"][:, 0] = np.where(wins.ravel(), Code.KEPT, Code.BROKEN)
        plan.add(Batch(turns * rows, [ResultTable(runner.rules, np.arange(wins.size), results)]))
        run.played = until

    passed = 0
    for _ in range(runs):
        for group in summary.groups.values():
            details_of(group["wins"]).decision = None
        plan = UntilDecided(most)
        plan.check(runner, ["chance"])
        run = SimpleNamespace(play=play, played=0, auditor=SimpleNamespace(finish=lambda: summary))
        passed += plan.play(run).passes
    return passed / runs


@pytest.mark.parametrize("chances", [[0.8999], [0.8999, 1]])
def test_seeded_runs_pass_falsely_within_the_promise(chances):
    assert 0 < passing_share(chances, runs=500, most=800) <= 0.025


@pytest.mark.parametrize(("chance", "traces", "passes"), [(1, 100, True), (0.3, 50, False)])
def test_it_stops_at_the_first_look_that_decides(chance, traces, passes):
    summary = toss([chance])
    assert (summary.traces, summary.passes) == (traces, passes)
    assert summary["wins"].interval == exact(summary["wins"], 9)
    assert "99.4% interval" in text_of(summary)


def test_its_episodes_are_the_first_of_a_plain_run():
    summary = toss([0.995, 0.999, 1])
    plain = toss([0.995, 0.999, 1], until_decided=False, episodes=summary.traces)
    assert summary.traces == 102
    assert summary.episodes() == plain.episodes()


def test_each_rule_and_group_keeps_the_look_that_decided_it():
    summary = toss([0.2, 0.999], by="chance")
    low = summary.groups[0.2,]["wins"]
    high = summary.groups[0.999,]["wins"]
    first = toss([0.2, 0.999], by="chance", until_decided=False, episodes=50)
    assert (low.passes, high.passes, summary.passes) == (False, True, False)
    assert summary.traces == 200
    assert low.interval == exact(first.groups[0.2,]["wins"], 9)
    assert high.interval == exact(high, 9)


def test_a_rule_that_is_never_set_off_stays_open():
    summary = toss([1], rules={"idle": "G(reward > 5 -> F terminated)"}, episodes=110)
    assert (summary.traces, summary.passes) == (110, False)


def test_several_agents_are_each_decided():
    agents = {"left": lambda obs: 0, "right": lambda obs: 1}
    summary = toss([1], agent=agents, rules={"goes-right": "F(action == 1)"})
    assert [(g.traces, g.passes) for g in summary.groups.values()] == [(100, False), (100, True)]


def test_a_later_audit_is_as_strict_as_the_run(tmp_path):
    log = tmp_path / "log.jsonl"
    summary = toss([0.94], episodes=110, log=log)
    later = audit(None, read_traces(log), require=0.9)
    assert later["wins"].interval == summary["wins"].interval == exact(later["wins"], 3)
    write_html(later, tmp_path / "page.html")
    assert "98.3% interval" in (tmp_path / "page.html").read_text()


def test_the_frozen_log_keeps_its_looks():
    log = Path(__file__).parents[2] / "files" / "format_1" / "looks.jsonl"
    tally = audit(None, read_traces(log))["moves"]
    assert tally.interval == exact(tally, 9)


def test_the_tightest_limit_uses_the_wider_interval(cli):
    command = "simulate DecidedCoin-v0 --rule 'G(obs[0] < top)' --define 'top = 2' --require 0.5"
    command += " --vary chance=0 --tightest top --json"
    strict = cli(f"{command} --until-decided").json["summary"]["1"]
    plain = cli(f"{command} --episodes 50").json["summary"]["1"]
    assert strict["decided_after"] == 50
    assert strict["tightest"]["passing_value"] > plain["tightest"]["passing_value"]


def test_workers_give_the_same_bytes(cli):
    command = "simulate CartPole-v1 --rule 'G[0,5] !terminated' --require 0.9 --until-decided"
    output = cli(f"{command} --json --log one")
    assert cli(f"{command} --json --log two --jobs 2") == output
    assert Path("one").read_bytes() == Path("two").read_bytes()
    assert (output.json["looks"], len(output.json["traces"])) == (9, 100)


@pytest.mark.parametrize(
    ("chances", "more", "said"),
    [
        ([1], {"require": None}, "needs a rule with a required rate below 1"),
        ([1], {"require": 1}, "needs a rule with a required rate below 1"),
        ([1], {"episodes": 35}, "could never be shown to reach 90%; allow at least episodes=36"),
        ([0.9, 1], {"episodes": 80, "by": "chance"}, "in each group; allow at least episodes=84"),
        ([1], {"episodes": 10**400}, "at most 10,000,000 episodes"),
        ([1], {"require": 1 - 1e-9}, "and the limit is 10,000,000"),
        ((0.5, 1), {"by": "chance"}, "bands"),
        ([n / 20 for n in range(13)], {"by": "chance"}, "bands"),
    ],
)
def test_refusals_come_before_any_episode(chances, more, said, tmp_path):
    with pytest.raises(RsaError, match=said):
        toss(chances, agent=lambda obs: 1 / 0, log=tmp_path / "log", **more)
    assert not (tmp_path / "log").exists()


def test_the_least_most_that_a_refusal_names_can_pass():
    assert toss([1], episodes=36).passes
    assert toss([1, 1.5], episodes=84, by="chance").passes


def test_an_undecided_plain_run_points_to_the_option(cli):
    command = "simulate DecidedCoin-v0 --rule 'F(reward == 1)' --require 0.9 --episodes 20"
    for output in cli(f"{command} --log log"), cli("audit log --require 0.9"):
        assert "--until-decided" in output.out
        assert "with about" not in output.out
