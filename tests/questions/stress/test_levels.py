"""A level against a literal reading of its rule, and the error rate of a planted tolerance."""

from random import Random

import pytest
from scipy.stats import beta, binom

from rsa_sim import Outcome
from rsa_sim.files.scenario.vary import Vary
from rsa_sim.questions.stress.level import LevelRun, Seen
from rsa_sim.questions.stress.loop import Climb
from rsa_sim.statistics.moments import Moments

LOOKS = [50, 100, 200]
TAIL = 0.025 / len(LOOKS)


def seen(**outcomes):
    return Seen(outcomes, Moments(), Moments())


def drawn(random, rate):
    return Outcome.KEPT if random.random() < rate else Outcome.BROKEN


def reaches(held, failed, required):
    return held > 0 and beta.ppf(TAIL, held, failed + 1) >= required


def literally(outcomes, required):
    """After how many episodes the rule is settled, and whether it passes."""
    for done in range(1, LOOKS[-1] + 1):
        held = outcomes[:done].count(Outcome.KEPT)
        failed = outcomes[:done].count(Outcome.BROKEN)
        if done in LOOKS and reaches(held, failed, required):
            return done, True
        if done in LOOKS and held < done and beta.ppf(1 - TAIL, held + 1, failed) < required:
            return done, False
        later = [look for look in reversed(LOOKS) if look > done]
        if not any(reaches(held + look - done, failed, required) for look in later):
            return done, False
    raise AssertionError


@pytest.mark.parametrize("seed", range(30))
def test_a_level_ends_as_soon_as_it_is_settled_and_asks_for_no_episode_too_many(seed):
    random = Random(seed)
    required = {"a": 0.9, "b": random.choice([0.6, 0.8, 0.9])}
    outcomes = {}
    for name in required:
        rate = random.choice([0, 0.5, 0.85, 0.93, 0.96, 1])
        uncounted = random.choice([0, 0, 0.3])
        outcomes[name] = [
            None if random.random() < uncounted else drawn(random, rate) for _ in range(LOOKS[-1])
        ]
    run = LevelRun(1, required, LOOKS)
    while run.needed():
        for _ in range(run.needed()):
            assert len(run.levels) < len(required)
            run.add(seen(**{name: outcomes[name][run.episodes] for name in required}))
    expected = {name: literally(outcomes[name], required[name]) for name in required}
    assert {n: (lv.traces + lv.too_short, lv.passes) for n, lv in run.levels.items()} == expected
    assert run.episodes == max(done for done, _ in expected.values())


def tolerance(random, rates):
    """How many levels pass, of a ladder on which the rule holds at these true rates."""
    climb = Climb([(rate, Vary()) for rate in rates], {"a": 0.9}, 200)
    while climb.left:
        rate = rates[-climb.left]
        while climb.run.needed():
            climb.run.add(seen(a=drawn(random, rate)))
        climb.go_on()
    return sum(map(bool, climb.levels["a"]))


def test_a_tolerance_covers_a_level_that_falls_short_in_at_most_one_run_of_40():
    """The planted tolerance is the first level. Five more fall short by the least amount."""
    random = Random(0)
    runs = 1500
    found = [tolerance(random, [1, *[0.8999] * 5]) for _ in range(runs)]
    too_high = sum(levels > 1 for levels in found)
    assert min(found) == 1
    assert 0 < too_high <= 0.025 * runs
    # Three looks at 95% each would pass more than twice as often.
    assert binom.sf(too_high, runs, 0.04) > 0.999


def test_a_clear_tolerance_is_found():
    random = Random(0)
    found = [tolerance(random, [1, 0.99, 0.98, 0.8, 1]) for _ in range(100)]
    assert found.count(3) >= 97
