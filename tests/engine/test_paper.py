"""The examples of the paper, through the Python API."""

from itertools import pairwise

import pytest

from rsa_sim import Status, assess, load_scenario, parse

YARD = load_scenario("muddy-yard")
VEHICLE = load_scenario("autonomous-vehicle")
# Node, t0, the last active step, and the first inactive one.
YARD_TABLE = [
    ("1", 0, 0, 1), ("2", 0, 0, 1), ("3", 0, 11, 12), ("4", 0, 11, 12),
    ("2.1", 0, 8, 9), ("2.2", 0, 11, 12), ("3.1", 2, 2, 3), ("3.1.2", 2, 5, 6),
]  # fmt: skip
FIRING_AT_35 = {
    "trip-1": [
        "gas-low -> !goal U gas-station",
        "want-left-turn & near-intersection & clear-left & lane-to-left -> change-left",
        "want-turn & near-intersection -> reduced-speed",
    ],
    "trip-2": [
        "merge-left & clear-left & lane-to-left -> change-left",
        "construction-zone -> reduced-speed U leave-zone",
    ],
    "trip-3": ["short-follow-distance -> reduced-speed"],
}


@pytest.mark.parametrize("scenario", ["muddy-yard", "muddy-yard-grid"])
def test_the_muddy_yard(scenario):
    result = load_scenario(scenario).assess("paper")
    for node, t0, satisfied, inactive in YARD_TABLE:
        expected = range(t0, inactive), range(satisfied, inactive), range(inactive, 12), range(0)
        assert result[node].timesets(t0=t0) == expected
    assert result["3.1"].points_of_interest() == [2]
    assert [(r.outcome, r.step) for r in result.rules] == [("kept", t) for t in (0, 11, 11, 11)]
    assert list(result["3"].obligations) == [("wipe-first", "wipe-first.1.2", 2, 5, "kept")]
    assert result["2.1"].status(9, t0=9) is Status.SATISFIED


def test_the_second_run_and_its_evidence():
    result = assess(YARD.rules, YARD.model.trace(["grass", "mud", "grass", "door", "floor"]))
    assert (result["2"].outcome, result["3"].outcome, result["3"].step) == (
        "unfinished",
        "broken",
        3,
    )
    assert result["3"].why().evidence == [
        ("muddy", range(1, 2), True),
        ("wiped", range(1, 4), False),
        ("inside", range(3, 4), True),
    ]
    assert (
        str(result["3"].why())
        == "muddy at step 1 set it off; inside came at step 3, and wiped had not come."
    )


@pytest.mark.parametrize("trip", FIRING_AT_35)
def test_what_fires_at_step_35(trip):
    result = VEHICLE.assess(trip)
    fired = [VEHICLE.rules[o.rule] for o in result.at(35) if o.opened == 35]
    assert fired == [parse(f"G({text})") for text in FIRING_AT_35[trip]]
    assert result.holds
    assert {"change-left", "reduced-speed"} <= result.trace[35]


def test_the_vehicle_drives_sensibly():
    trips = VEHICLE.traces.values()
    assert [len(trip) for trip in trips] == [90] * 3
    assert len(set().union(*(step for trip in trips for step in trip))) == 54
    assert [rule.op for rule in VEHICLE.rules.values()] == ["G"] * 20 + ["F"]
    assert all(tally.kept for tally in VEHICLE.audit().values())
    lanes = {"leftmost", "middle-lane", "rightmost"}
    for before, after in (pair for trip in trips for pair in pairwise(trip)):
        assert len(before & lanes) == 1
        moves = before & {"change-left", "change-right", "turn-left", "turn-right"}
        assert moves or before & lanes == after & lanes
        assert "change-left" not in before or "lane-to-left" in before
    assert " ".join(sorted(VEHICLE.traces["trip-1"][36])) == (
        "clear-ahead clear-right doors-closed driver-awake gas-low green-ahead intersection-ahead "
        "lane-to-right leftmost reduced-speed safe-stop want-left-turn"
    )


def test_the_robot_shows_each_status():
    result = load_scenario("sample-robot").assess()
    assert list(result.status(5).values()) == ["active", "satisfied", "active", "violated"]
    assert result["deliver"].status(6) == "inactive"
    assert {result["shelter.1"].status(t, t0=t) for t in result.trace.steps} == {"inactive"}
