import csv
import os
import warnings
from fractions import Fraction
from itertools import combinations
from pathlib import Path
from statistics import mean, variance

import numpy as np
import pytest
from scipy import stats

from rsa_sim import RsaError, RsaWarning, Trace, audit, compare
from rsa_sim.engine.trace import data_of
from rsa_sim.questions.compare.result import sides_of
from rsa_sim.statistics import intervals, significance

MORE = int(os.environ.get("RSA_SIM_MORE_CASES", "1"))


def episode(held, seed, ended=None, **conditions):
    trace = Trace([["ok"] if held else []], conditions=conditions, ended=ended, labels=["ok"])
    data_of(trace).seed = seed
    return trace


def kept(traces, rules="G ok"):
    return audit(rules, traces, episodes=True)


def side(held):
    return kept([episode(flag, seed) for seed, flag in enumerate(held)])


def runs(*held, total=20):
    return [audit("G ok", n * [[["ok"]]] + (total - n) * [[[]]]) for n in held]


@pytest.mark.parametrize(
    ("both", "gained", "lost", "neither", "interval"),
    [
        # Newcombe, Statistics in Medicine 17 (1998), 2635-2650: table III, method 10.
        (36, 12, 2, 0, (0.0569, 0.3404)),
        (20, 12, 2, 16, (0.0562, 0.3292)),
        (35, 14, 0, 1, (0.1461, 0.4175)),
        (2, 97, 1, 0, (0.8721, 0.9854)),
        (54, 0, 0, 0, (-0.0664, 0.0664)),
    ],
)
def test_pairs_give_newcombes_interval_and_mcnemars_p(both, gained, lost, neither, interval):
    pairs = both * [(1, 1)] + gained * [(0, 1)] + lost * [(1, 0)] + neither * [(0, 0)]
    change = compare(*map(side, zip(*pairs, strict=True)))["1"]
    assert (change.test, change.pairs) == ("mcnemar", len(pairs))
    assert (change.lost, change.gained) == (lost, gained)
    assert change.interval == pytest.approx(interval, abs=6e-5)
    p = stats.binomtest(lost, lost + gained).pvalue if lost + gained else 1
    assert change.p == pytest.approx(p, rel=1e-9, abs=0)


def test_what_is_a_pair():
    old = [episode(True, seed, wind=1, ice=True) for seed in range(20)]
    new = [episode(seed >= 8, seed, ice=True, wind=1.0) for seed in reversed(range(20))]
    found = compare(kept(old), kept(new))
    assert (found["1"].lost, found.worse) == (8, ["1"])
    lost, gained = sides_of(found).changed["1"]
    assert [(a.seed, b.seed, b.name) for a, b in lost] == [(n, n, str(19 - n)) for n in range(8)]
    assert not gained
    assert compare(audit("G ok", old), kept(new))["1"].test == "fisher"
    for stranger in (
        episode(True, None, wind=1, ice=True),
        episode(True, 19, wind=2, ice=True),
        episode(True, 0, wind=1, ice=True, ended="interrupted"),
    ):
        with pytest.warns(RsaWarning, match="only the 18 pairs .* leaves out 2 of the baseline"):
            change = compare(kept(old), kept([stranger, *new[1:-1], stranger]))["1"]
        assert (change.pairs, change.difference) == (18, pytest.approx(-7 / 18))
        assert change.baseline.kept == 20
        assert compare(kept(old), kept([stranger, *new[3:]]))["1"].test == "fisher"
    with pytest.warns(RsaWarning, match="19 pairs .* 1 of the baseline and 2 of the candidate"):
        compare(kept(old), kept([*new, new[0]]))
    seedless = kept([episode(True, None)])
    assert compare(seedless, seedless)["1"].test == "fisher"


@pytest.mark.parametrize("is_opposed", [False, True])
def test_equal_policies_seldom_differ_in_pairs(is_opposed):
    """Where one policy fails on the episodes that the other keeps, Fisher's test errs often."""
    draw, trials, alarms, covered, unpaired = np.random.default_rng(0), 150 * MORE, 0, 0, 0
    for _ in range(trials):
        old = draw.random(60) < 0.5
        new = old ^ (draw.random(60) < (0.95 if is_opposed else 0.2))
        change = compare(side(old), side(new))["1"]
        alarms += change.verdict != "unclear"
        covered += change.interval[0] <= 0 <= change.interval[1]
        unpaired += significance.fisher(*((int(s.sum()), 60) for s in (old, new))) < 0.05
    print(f"of {trials}: {alarms} false alarms (Fisher: {unpaired}), {covered} intervals cover")
    assert alarms <= 0.05 * trials
    assert covered >= 0.92 * trials
    assert (unpaired > 0.08 * trials) == is_opposed


def test_a_difference_in_triggering_is_tested_on_the_pairs():
    old, new = ([episode(seed < held, seed) for seed in range(60)] for held in (30, 37))
    with pytest.warns(RsaWarning, match="untriggered on 30 of 60 baseline traces and on 23"):
        compare(kept(old, "G(ok -> F ok)"), kept(new, "G(ok -> F ok)"))


def test_searched_episodes_are_left_out_with_a_warning():
    trace = episode(True, 1)
    data_of(trace).is_searched = True
    with pytest.warns(RsaWarning, match="candidate: left out 1 episode that a search chose"):
        compare(side([True]), kept([episode(True, 0), trace]))
    with pytest.raises(RsaError, match=r"no trace of the candidate counts .* chosen by a search"):
        compare(side([True]), kept([trace]))


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ((18, 19, 17, 20, 16), (11, 15, 17, 9, 12)),
        ((3, 7, 7, 9), (7, 9, 14, 20, 6, 11)),
        ((20, 20, 20, 20), (20, 20, 19, 14)),
        ((2, 6, 14, 6), (6, 14, 6, 2)),
    ],
)
def test_runs_agree_with_scipy_and_with_exact_arithmetic(old, new):
    change = compare(runs(*old), runs(*new, total=20))["1"]
    before, after = np.divide(old, 20), np.divide(new, 20)
    with warnings.catch_warnings(action="ignore"):
        welch = stats.ttest_ind(after, before, equal_var=False)
    assert change.interval == pytest.approx(welch.confidence_interval())

    def signed_square_of_t(chosen):
        a, b = (
            [Fraction(x) for n, x in enumerate(old + new) if (n in chosen) == s] for s in (1, 0)
        )
        gap = mean(b) - mean(a)
        return gap * abs(gap) / (variance(a) / len(a) + variance(b) / len(b))

    ts = list(map(signed_square_of_t, combinations(range(len(old + new)), len(old))))
    tail = min(sum(t <= ts[0] for t in ts), sum(t >= ts[0] for t in ts))
    assert (change.test, change.p) == ("permutation", pytest.approx(min(1, 2 * tail / len(ts))))
    assert change.difference == pytest.approx(after.mean() - before.mean())
    assert change.baseline.kept == sum(old)


def test_runs_count_alike_whatever_their_length_and_many_are_split_by_seed():
    old = runs(*range(5, 14)) + runs(900, total=1000)
    new = runs(*range(9, 19))
    found, again = compare(old, new), compare(old[::-1], new)
    assert found.records() == again.records()
    assert found.records()[0]["baseline"] == pytest.approx((81 / 20 + 0.9) / 10)
    rates = [[run["1"].rate for run in runs] for runs in (old, new)]
    assert found["1"].p == pytest.approx(stats.ttest_ind(*rates).pvalue, abs=0.01)


def test_runs_with_no_variance_claim_no_certainty():
    same = compare(runs(14, 14, 14, 14), runs(14, 14, 14, 14))["1"]
    assert (same.difference, same.p) == (0, 1)
    assert same.interval[0] < -0.4
    assert same.interval[1] > 0.4
    apart = compare(runs(20, 20, 20, 20), runs(0, 0, 0, 0))["1"]
    assert (apart.verdict, apart.p) == ("worse", pytest.approx(2 / 70))
    assert apart.interval == pytest.approx((-1, -0.307), abs=1e-3)


def test_equal_methods_seldom_differ_across_runs():
    draw, trials, alarms, covered, pooled = np.random.default_rng(0), 150 * MORE, 0, 0, 0
    for _ in range(trials):
        old, new = draw.binomial(50, draw.beta(8, 2, (2, 5))).tolist()
        rates = [[held / 50 for held in side] for side in (old, new)]
        alarms += significance.permutation(*rates) < 0.05
        low, high = intervals.welch(*rates)
        covered += low <= 0 <= high
        pooled += significance.fisher((sum(old), 250), (sum(new), 250)) < 0.05
    print(f"of {trials}: {alarms} false alarms (pooled: {pooled}), {covered} intervals cover")
    assert alarms <= 0.05 * trials + 2 * (0.05 * trials) ** 0.5  # The test uses nearly all its 5%.
    assert covered >= 0.92 * trials
    assert pooled > 0.2 * trials


def test_runs_that_cannot_show_a_change():
    with pytest.warns(RsaWarning, match="no p can be below 0.05.* it takes 4 runs a side"):
        assert compare(runs(20, 19, 20), runs(0, 1, 0))["1"].verdict == "unclear"
    with pytest.warns(RsaWarning, match="baseline has 4 runs and the candidate 5"):
        compare(runs(1, 2, 3, 4), runs(1, 2, 3, 4, 5))
    two, other = runs(1, 2), audit("F ok", [[["ok"]]])
    for old, new, message in [
        (two, two[:1], "the candidate has 1 run;"),
        (501 * two, two, "at most 1,000"),
        (two, two[0], "give a list for each side"),
        ([two[0], "b.jsonl"], two, "the baseline's run 2 is a summary"),
        (two, [two[0], other], "`F ok` in the candidate's run 2"),
    ]:
        with pytest.raises(RsaError, match=message):
            compare(old, new)


def test_the_command_pairs_two_logs_with_one_seed(cli):
    Path("lean.py").write_text("left = lambda obs: 0\nwith_pole = lambda obs: int(obs[3] > 0)\n")
    simulate = "simulate CartPole-v1 --rule 'up: G(abs(obs[2]) < 0.2)' --horizon 20 --episodes 14"
    cli(f"{simulate} --agent lean:with_pole --log old.jsonl")
    cli(f"{simulate} --agent lean:left --log new.jsonl")
    cli(f"{simulate} --agent lean:left --seed 1 --log other.jsonl")
    up = cli("compare old.jsonl new.jsonl --json").json["rules"]["up"]
    assert (up["test"], up["pairs"], up["lost"], up["gained"]) == ("mcnemar", 14, 14, 0)
    unpaired = cli("compare old.jsonl other.jsonl --json").json["rules"]["up"]
    assert (unpaired["test"], "pairs" in unpaired) == ("fisher", False)
    shown = cli("compare old.jsonl new.jsonl --export c.csv --html c.html")
    assert shown.status == 1
    assert "up holds in the baseline and fails in the candidate in 14 pairs:" in shown.out
    assert shown.out.count(", broken at step") == 3
    (row,) = csv.DictReader(Path("c.csv").read_text().splitlines())
    assert (row["lost"], float(row["p"])) == ("14", up["p"])
    assert cli("compare old.jsonl new.jsonl --export old.jsonl").status == 2


def test_the_command_takes_each_file_for_a_run(cli):
    for folder, held in (("old", (9, 10, 8, 9)), ("new", (5, 2, 6, 4))):
        Path(folder).mkdir()
        for seed, count in enumerate(held):
            rows = [f"{n},{int(n < count)}\n" for n in range(10)]
            Path(folder, f"seed{seed}.csv").write_text("".join(["episode,ok\n", *rows]))
    command = "compare old new --runs --rule 'G ok'"
    result = cli(command, "--json", "--strict", "--html", "c.html", "--export", "c.xml")
    rule = result.json["rules"]["1"]
    assert (result.status, rule["test"], rule["p"]) == (1, "permutation", pytest.approx(2 / 70))
    assert rule["runs"]["candidate"][1] == {"name": "new/seed1.csv", "rate": 0.2, "traces": 10}
    assert "new against old: 4 runs against 4; the rule got worse" in cli(command).out
    last = cli(command, "--json", "--last", 2).json["rules"]["1"]["runs"]["baseline"]
    assert [run["rate"] for run in last] == [0.5, 1, 0, 0.5]
    Path("old/notes.txt").touch()
    assert "baseline: left out 1 file" in cli(command).err
    assert "is no folder" in cli("compare old/seed0.csv new --runs --rule 'G ok'").err
