import operator
import os

import numpy as np
import pytest
from scipy.stats import fisher_exact

from rsa_sim import RsaError, RsaWarning, Trace, diagnose, limits
from rsa_sim.engine.trace import data_of
from rsa_sim.questions.diagnose.result import evidence_of

MORE = int(os.environ.get("RSA_SIM_MORE_CASES", "1"))
SAFE = {"safe": "G !crash"}
RELATIONS = {"<": operator.lt, ">": operator.gt, "==": operator.eq}


def episode(fails, seed=None, ended=None, labels=(), **conditions):
    trace = Trace([["crash"] * bool(fails) + list(labels)], conditions=conditions, ended=ended)
    data_of(trace).seed = seed
    return trace


def planted(draw, count=600):
    """Of eight conditions, two matter: 60% fail in a sixth of the space, and 4% elsewhere."""
    return [
        episode(
            draw.random() < (0.6 if row[2] < 0.3 and row[5] > 0.45 else 0.04),
            **dict(zip("abcdefgh", row, strict=True)),
        )
        for row in draw.random((count, 8)).tolist()
    ]


def test_a_planted_region_is_found():
    draw, runs = np.random.default_rng(0), 10 * MORE
    regions = [diagnose(SAFE, planted(draw))["safe"].where or [] for _ in range(runs)]
    right = [r for r in regions if [bound[:2] for bound in r] == [("c", "<"), ("f", ">")]]
    print(f"of {runs}: {sum(map(bool, regions))} confirmed, {len(right)} with the planted bounds")
    assert all(regions)
    assert len(right) >= 0.8 * runs
    assert np.median([[b.value for b in r] for r in right], 0) == pytest.approx([0.3, 0.45], 0.1)


@pytest.mark.parametrize("per_seed", [1, 10])
def test_chance_gives_a_region_in_at_most_one_run_of_twenty(per_seed):
    """Traces with one seed start alike and fail together, as in runs under several conditions."""
    draw, runs, rules = np.random.default_rng(1), 60 * MORE, {"a": "G !crash", "b": "G !late"}

    def traces():
        for seed, (crash, late, *start) in enumerate(draw.random((120 // per_seed, 5)).tolist()):
            for wind in range(per_seed):
                features = dict(zip("xyz", start, strict=True), wind=wind)
                yield episode(crash < 0.4, seed, labels=["late"] * (late < 0.3), **features)

    alarms = sum(any(r.where for r in diagnose(rules, traces()).values()) for _ in range(runs))
    print(f"{alarms} false regions in {runs} runs")
    assert alarms <= 0.05 * runs


def test_the_printed_region_selects_the_counted_episodes_and_gives_fishers_p():
    traces = planted(np.random.default_rng(2))
    found = diagnose({**SAFE, "always": "F never", "never": "G !never"}, traces, seed=3)
    safe, text = found["safe"], str(found)
    printed = text.partition("with ")[2].partition(" it fails")[0].split(" and ")
    bounds = [(name, relation, float(v)) for name, relation, v in map(str.split, printed)]
    assert bounds == safe.where
    assert all(len(part) <= len("c < 0.305") for part in printed)
    half = [traces[int(name)] for name in evidence_of(found).points["safe"].names]
    sides = {True: [], False: []}
    for trace in half:
        is_inside = all(RELATIONS[r](trace.conditions[name], v) for name, r, v in bounds)
        sides[is_inside].append("crash" in trace[0])
    counts = [(len(side), sum(side)) for side in sides.values()]
    assert (len(half), [safe.inside, safe.outside]) == (300, counts)
    alone = fisher_exact([[k, n - k] for n, k in counts], "greater").pvalue
    assert safe.p == pytest.approx(2 * alone, rel=1e-6, abs=0)  # Two of the three rules fail.
    assert "association" in text
    assert "always fails in 600 of 600 episodes, so" in text
    assert "never does not fail in 600 episodes" in text
    assert found.records()[0]["where"] == " and ".join(printed)
    assert diagnose(SAFE, traces, seed=3)["safe"].inside == safe.inside
    assert diagnose(SAFE, traces, seed=4)["safe"].inside != safe.inside


@pytest.mark.parametrize(
    ("values", "bad", "region"),
    [
        (["ice", "mud", "sand"], "mud", 'x == "mud"'),
        ([True, False], False, "x == false"),
        ([1, 2, "auto"], 2, "x == 2"),
        ([-10.0, -11.9], -11.9, "x < -11"),
        ([1, 2, 3], 2, "x > 1.5 and x < 2.5"),
        ([1.0, float(np.nextafter(1, 2))], 1.0, "x < 1.0000000000000002"),
        ([1e308, 1.7e308], 1.7e308, "x > 1.3e+308"),
    ],
)
def test_kinds_of_condition(values, bad, region):
    traces = [episode(x == bad, x=x) for x in 30 * values] + 5 * [episode(False)]
    (record,) = diagnose(SAFE, traces).records()
    assert (record["where"], record["outside_failures"]) == (region, 0)
    assert record["inside_failures"] == record["inside_traces"]


def test_features_are_first_step_values_of_any_shape():
    draw = np.random.default_rng(0)

    def trace(n):
        obs = draw.random((3, 2, 2 + n % 2))
        columns = {"obs": obs, "later": [np.nan, obs[0, 1, 0], 2], "far": [np.inf * (-1) ** n] * 3}
        image = {"image": draw.random((3, 40, 40))}
        return Trace.from_columns(columns | image | {"crash": [0, 0, obs[0, 1, 0] > 0.7]})

    with pytest.warns(RsaWarning, match="1,000 numbers gives no features: 'image'"):
        found = diagnose(SAFE, map(trace, range(200)))
    assert found["safe"].where == [("obs[1,0]", ">", pytest.approx(0.7, abs=0.02))]
    assert evidence_of(found).features == 7


def test_traces_with_one_seed_share_a_half_and_repeats_are_left_out():
    traces = [episode(wind > 1, seed, wind=wind) for seed in range(40) for wind in range(3)]
    repeats = [episode(True, seed, wind=0.0) for seed in range(40)]
    with pytest.warns(RsaWarning, match="left out 40 traces .* a rule fails on 40 of those"):
        found = diagnose(SAFE, traces + repeats)
    safe = found["safe"]
    assert (safe.traces, safe.failures, safe.inside, safe.outside) == (120, 40, (20, 20), (40, 0))
    assert len({int(name) // 3 for name in evidence_of(found).points["safe"].names}) == 20
    assert len(found.warnings) == 1


def test_interrupted_traces_count_as_they_do_in_a_rate():
    cut = [episode(n < 3, ended="interrupted") for n in range(8)]
    found = diagnose({**SAFE, "done": "F goal"}, cut + 10 * [episode(False, labels=["goal"])])
    assert [(rule.traces, rule.failures) for rule in found.values()] == [(13, 3), (18, 8)]
    assert "No condition and no signal at the first step differs" in str(found)


def test_searched_episodes_are_left_out_with_a_warning():
    traces = [episode(n % 2, x=n) for n in range(6)]
    data_of(traces[0]).is_searched = True
    with pytest.warns(RsaWarning, match="left out 1 episode that a search chose"):
        assert "run more episodes" in str(diagnose(SAFE, traces))


def test_more_episodes_are_advised_also_where_failures_are_many():
    found = diagnose(SAFE, [episode(n % 2, x=n // 2 % 2) for n in range(120)])
    assert found["safe"].where is None
    assert "takes more episodes" in str(found)


def test_bad_input(monkeypatch):
    monkeypatch.setattr(limits, "FEATURE_VALUES", 100)
    for traces, seed, message in [
        (planted(np.random.default_rng(0), 20), 0, "20 traces with 8 features pass the limit"),
        ([episode(True)], -1, "seed must be at least 0"),
        ("run.jsonl", 0, "read_traces"),
        ([], 0, "no trace"),
    ]:
        with pytest.raises(RsaError, match=message):
            diagnose(SAFE, traces, seed=seed)


def test_the_command_on_a_table(cli, tmp_path):
    starts = np.random.default_rng(0).uniform(0, 10, 120)
    rows = [f"{n},{x + t},{2 * x * t}" for n, x in enumerate(starts) for t in (0, 1)]
    (tmp_path / "runs.csv").write_text("\n".join(["episode,start (m),speed", *rows]))
    command = "diagnose runs.csv --rule 'slow: G(speed < top)' --define 'top = 14' --rule 'G true'"
    text, record = cli(command), cli(command, "--json", "--strict")
    assert (text.status, record.status, text.err) == (0, 0, "")
    assert text.out.startswith('slow: with "start (m)" > 7 it fails in ')
    slow, other = record.json.pop("rules").values()
    assert record.json["format"] == "rsa-sim-diagnose/1"
    assert slow["where"] == [{"name": "start (m)", "relation": ">", "value": 7}]
    assert (slow["traces"], slow["failures"]) == (120, (starts >= 7).sum())
    assert slow["inside"]["traces"] + slow["outside"]["traces"] == 60
    nothing = dict.fromkeys(["p", "where", "inside", "outside", "outcome", "lengths_differ"])
    nothing |= {"mean_return": None, "mean_length": None, "undecided": []}
    assert other == {"traces": 120, "failures": 0, **nothing}
    assert cli(command, "--html", "runs.csv").status == 2
