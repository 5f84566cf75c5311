"""What the text leads with: when a rule breaks, stretches and lapses, and deadlines."""

import json
from pathlib import Path

import pytest

RULES = "--rule 'G !crash' --rule 'G(tilted -> F[0,30] !tilted)' --rule 'G(low -> speed < 2)'"


@pytest.fixture
def say(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    steps = [
        {"tilted": 29 <= t < 103, "low": t > 90, "speed": 2.5 if t > 97 else 1, "crash": t == 102}
        for t in range(104)
    ]
    (tmp_path / "t.json").write_text(json.dumps(steps))
    return lambda command: cli(f"{command} {RULES}").out


def test_a_rule_is_fine_until_it_breaks(say):
    text = say("explain t.json --t 40")
    assert "Rule 1 is fine so far, and breaks at step 102" in text
    assert "open since step 29, set off throughout steps 29 to 40, and due by step 59" in text
    assert "speed = 1" in text
    assert "violated" not in text
    assert "Rule 2 broke at step 59" in say("explain t.json --t 103")


def test_one_tilt_is_one_lapse_and_one_stretch(say):
    audit, story = say("audit t.json"), say("explain t.json")
    assert "2: broken at step 59, 1 lapse (steps 29 to 72)\n" in audit
    assert "3: broken at step 98, 1 lapse (steps 98 to 103), margin -0.5\n" in audit
    assert "obligations" not in audit
    assert "`speed < 2` fails throughout steps 98 to 103" in story
    assert story.count(" 2: ") == 5


def test_explain_gives_the_rules_own_sentence(cli):
    for step in ("", "--t 4"):
        assert "Once muddy, stay out until wiped" in cli(f"explain muddy-yard {step}").out


def test_a_childs_status_says_when_the_reason_takes_it_from_another_t0(cli):
    text = cli("query autonomous-vehicle overtake.1.2 --trace trip-3 --t0 34 --t 35").out
    assert "another t0, 35, where it is true" in " ".join(text.split())


def test_the_rules_sentence_goes_through_a_log(cli):
    cli("simulate muddy-yard --episodes 1 --log run.jsonl --only no-walls")
    assert "Never walk into a wall" in cli("explain run.jsonl --t 0").out
    line = json.loads(Path("run.jsonl").read_text())
    line["rules"]["no-walls"]["text"] = {"a user's": "own"}
    Path("run.jsonl").write_text(json.dumps(line))
    assert cli("explain run.jsonl --t 0").status == 0


def test_query_says_that_a_violated_rule_has_yet_to_break(say):
    assert "is violated.\nIt is fine so far, and breaks at step 102" in say("query t.json 1 --t 0")
    assert "fine so far" not in say("query t.json 1 --t 102")


def test_a_duty_of_one_step_holds_or_fails_there(say):
    assert "`speed < 2` is asked for now, and holds" in say("explain t.json --t 95")
    assert "`speed < 2` is asked for now, and fails" in say("explain t.json --t 99")
