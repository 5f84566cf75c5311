"""`what_if` and its command, against exact chances and planted mistakes."""

import os
import random
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit
from scipy.stats import binomtest

from rsa_sim import (
    LabelledMDP,
    RsaError,
    RsaWarning,
    Trace,
    assess,
    load_scenario,
    read_traces,
    simulate,
    what_if,
)
from rsa_sim.agents import RuleKeepingAgent, ValueIterationAgent
from rsa_sim.envs import AuditRules, replay
from rsa_sim.questions.what_if.actions import Actions
from rsa_sim.questions.what_if.branch_choice import BranchChooser, Ending
from rsa_sim.questions.what_if.result import Chance, details_of
from tests.questions.what_if.what_if_envs import Remembering, Slope, coin, fuse

MORE = int(os.environ.get("RSA_SIM_MORE_CASES", "1"))
SAFE = {"safe": "G !boom"}
HOLE = {"hole": "obs == 5 | obs == 7 | obs == 11 | obs == 12"}
LAKE_POLICY = [0, 3, 3, 3, 0, 0, 2, 0, 3, 1, 0, 0, 0, 2, 1, 0]


def found_by(chooser, ending):
    while chooser.found is None:
        chooser.report(list(map(ending, chooser.branches)))
    return chooser.found


def idle(observation):
    return 0


@pytest.fixture
def logged(tmp_path):
    """The traces of a simulation, read back from its log."""
    names = count()

    def run(world, agent, rules=SAFE, episodes=1, **more):
        log = tmp_path / f"{next(names)}.jsonl"
        with warnings.catch_warnings(action="ignore", category=RsaWarning):
            simulate(world, agent, rules=rules, episodes=episodes, log=log, **more)
        return list(read_traces(log))

    return run


@pytest.fixture
def no_rescues(monkeypatch):
    """Saves the time of the search, in a test of the chance alone."""
    monkeypatch.setattr(Actions, "at", lambda self, step: ())


def by_wrapper(tmp_path, env, actions, rules, labels=None, resets=1, **more):
    """The last of some episodes that `AuditRules` logged, after unseeded resets."""
    env = AuditRules(env, rules, labels, log=tmp_path / "own.jsonl", **more)
    env.reset(seed=0)
    for _ in range(resets):
        env.reset()
        for action in actions:
            if any(env.step(action)[2:4]):
                break
    env.close()
    return list(read_traces(tmp_path / "own.jsonl"))[-1]


def failing(traces, rule, least=0, **more):
    return next(t for t in traces if len(t) > least and not assess(rule, t, **more))


def assert_agree(result, exact):
    assert len({round(exact[point.step].agent, 2) for point in result.chance}) > 2
    for point in result.chance:
        assert binomtest(point.kept, point.samples, exact[point.step].agent).pvalue > 0.002
        assert point.interval[0] <= point.kept / point.samples <= point.interval[1]


def test_the_chances_on_the_slippery_lake_are_the_exact_ones(logged, no_rescues):
    rule, agent = "G !hole", LAKE_POLICY.__getitem__
    traces = logged("FrozenLake-v1", agent, rule, 150, define=HOLE, horizon=30)
    trace = failing(traces, rule, 8, define=HOLE)
    steps = [0, len(trace) // 2, len(trace) - 3, len(trace) - 2]
    result = what_if(trace, agent, samples=120 * MORE, steps=steps)
    labels = {"hole": lambda step: step.obs in (5, 7, 11, 12)}
    lake = LabelledMDP.from_gymnasium(gymnasium.make("FrozenLake-v1"), labels)
    run = Trace([step & {"hole"} for step in trace], ended=trace.ended)
    replayed = list(replay(trace))
    run.states, run.actions = [s.obs for s in replayed], [s.action for s in replayed[1:]]
    assert [point.step for point in result.chance] == steps
    assert not result.takeover
    assert_agree(result, lake.outlook(rule, run, horizon=30, policy=agent))


@pytest.mark.parametrize("agent", ["value-iteration", "rule-keeping"])
def test_the_chances_in_the_key_door_world_are_the_exact_ones(logged, no_rescues, agent):
    """The rule has a memory and the horizon is tight, so both the past and the limit count."""
    world, rule = load_scenario("key-door"), "F(key & F goal)"
    policy = RuleKeepingAgent(world.model, rule, horizon=17)
    if agent == "value-iteration":
        rule, policy = "F goal", ValueIterationAgent(world.model)
    horizon = 17 if agent == "rule-keeping" else 12
    traces = logged("key-door", agent, rule, 30, horizon=horizon)
    trace = failing(traces, rule, horizon)
    result = what_if(trace, agent, samples=100 * MORE, steps=[0, 2, 5, 8, 10])
    assert_agree(result, world.model.outlook(rule, trace, horizon=horizon, policy=policy))


@pytest.mark.parametrize(
    ("kept", "said"),
    [
        ([19, 19, 1], "19 times of 20 from the start. Its chance falls from 19 to 1 of 20 between"),
        ([5, 19, 1], "5 times of 20 from the start, and 19 times from step 1. Its chance falls"),
        ([12, 11, 10], "12 times of 20 from the start, and its chance shows no clear fall."),
        ([2, 4, 0], "at most 4 times of 20 from each step tried."),
    ],
)
def test_the_chance_in_words(logged, no_rescues, kept, said):
    trace = failing(logged(coin, idle, "G(obs == 0)", 40), "G(obs == 0)", 3)
    result = what_if(trace, idle, env=coin, steps=[0])
    chance = [Chance.sampled(step, times, 20) for step, times in enumerate(kept)]
    assert f"The agent keeps the rule {said}" in " ".join(
        str(replace(result, chance=chance)).split()
    )


def test_a_planner_takes_over_from_actions_that_it_did_not_choose(logged):
    trace = failing(logged("key-door", "random", "G !lava", 9), "G !lava", 6)
    result = what_if(trace, "rule-keeping", steps=[0], samples=10)
    assert result.takeover
    assert result.chance[0].kept == 10


@pytest.mark.parametrize("at", [0, 21, 35])
def test_a_planted_mistake_is_found_at_its_step(logged, at):
    env = partial(fuse, at=at, length=36)
    (trace,) = logged(env, idle)
    own = what_if(trace, idle, env=env)
    assert (own.rule, own.step, own.takeover) == ("safe", 36, False)
    assert {(point.kept, point.samples) for point in own.chance} == {(0, 1)}
    assert (own.rescue.step, own.rescue.action, own.rescue.steps) == (at, 1, 1)
    assert "Redrawing the random numbers changed nothing" in str(own)
    assert "unavoidable" not in str(own)
    other = what_if(trace, Remembering(), env=env)
    assert other.takeover
    assert {at, at + 1} <= {point.step for point in other.chance}
    assert all(point.kept == (point.step <= at) for point in other.chance)
    assert f"from step {at}, but not from step {at + 1}" in str(other)


def test_a_planted_mistake_is_found_among_bad_luck(logged):
    env = partial(fuse, at=11, length=14, luck=0.1)
    unlucky, trace = logged(env, idle, episodes=2)
    assert not assess(SAFE, logged(env, Remembering())[0])
    assert what_if(unlucky, idle, env=env, steps=[0]).rescue is None  # It fails in any case.
    rescue = what_if(trace, idle, env=env).rescue
    assert (rescue.step, rescue.action, rescue.samples, rescue.alone) == (11, 1, 20, 0)
    assert 14 <= rescue.kept <= 20
    assert "between steps 11 and 12." in str(what_if(trace, Remembering(), env=env))


def test_an_agent_is_reseeded_and_keeps_its_memory(logged, no_rescues):
    env, agent = partial(fuse, at=5, length=8, right=2), Remembering(slips=0.3)
    trace = failing(logged(env, agent, episodes=12), "G !boom")
    before = random.getstate(), np.random.get_state()[1].tolist()
    result = what_if(trace, agent, env=env, steps=[5, 6], samples=200)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())
    assert not result.takeover
    assert 120 < result.chance[0].kept < 160
    assert result.chance[1].kept == 0


def test_a_functions_own_generator_is_reseeded_and_put_back(logged):
    env, generator = partial(fuse, at=2, length=4), np.random.default_rng(0)

    def agent(observation):
        return int(generator.random() < 0.2)

    (trace,) = logged(env, idle)
    before = generator.bit_generator.state
    first, second = (what_if(trace, agent, env=env, steps=[0], samples=60) for _ in range(2))
    assert generator.bit_generator.state == before
    assert str(first) == str(second)
    assert 4 < first.chance[0].kept < 22
    assert (first.rescue.step, first.rescue.action) == (2, 1)


def test_rare_bad_luck_is_not_taken_for_no_luck(logged):
    env = partial(fuse, at=1, length=3, luck=0.004)
    trace = failing(logged(env, Remembering(), episodes=600), "G !boom")
    result = what_if(trace, Remembering(), env=env)
    assert result.chance[0].samples == 20
    assert result.rescue is None


def test_where_no_action_matters_a_rescue_is_rare(logged):
    traces = [t for t in logged(coin, idle, "G(obs == 0)", 16 * MORE) if t.ended == "terminated"]
    results = [what_if(trace, idle, env=coin, seed=n, steps=[0]) for n, trace in enumerate(traces)]
    assert sum(result.rescue is not None for result in results) <= max(1, 0.05 * len(results))
    assert "Other steps or actions may still save" in str(results[0])


@pytest.mark.parametrize(("failure", "samples"), [(9, 20), (200, None)])
def test_the_search_confirms_on_fresh_branches_and_at_most_three_times(failure, samples):
    """Screening is rigged to love every rescue, and then only luck decides."""
    rescues = 0
    for seed in range(300):
        luck, confirmed = random.Random(seed), set()

        def ending(branch, luck=luck, confirmed=confirmed):
            if branch.use != "confirmation":
                return Ending(branch.action is not None, luck.getrandbits(32))
            confirmed.add(branch.step)
            return Ending(luck.random() < 0.55, 0)

        found = found_by(BranchChooser(lambda _: [0], failure, samples, [0]), ending)
        rescues += found.rescue is not None
        assert len(confirmed) == 3 or found.rescue
    assert 0 < rescues <= 15


def test_a_long_episode_takes_few_branches_and_keeps_its_error_rates():
    """The chance falls from 85% to 10% at step 120, and action 1 saves it up to step 150."""
    missed = points = found_fall = 0
    branches = {None: [], 20: []}
    for seed in range(100):
        luck = random.Random(seed)

        def chance(step):
            return 0.85 if step < 120 else 0.1 * (step < 200)

        def ending(branch, luck=luck):
            if branch.action == 1 and branch.step <= 150:
                return Ending(True, luck.getrandbits(32))
            holds = branch.use != "own" and luck.random() < chance(branch.step)
            return Ending(holds, luck.getrandbits(32))

        for samples in (20, None):
            found = found_by(BranchChooser(lambda _: range(2), 200, samples), ending)
            branches[samples].append(found.branches)
            if samples:
                assert {point.samples for point in found.chance} == {20}
        assert found.rescue.action == 1
        assert 120 <= found.rescue.step <= 150
        points += len(found.chance)
        missed += sum(not p.interval[0] <= chance(p.step) <= p.interval[1] for p in found.chance)
        full = [point.step for point in found.chance if point.samples == 20]
        found_fall += len(full) == 2 and full[0] < 120 <= full[1]
    assert missed <= 0.05 * points
    assert found_fall >= 90
    assert 3 * sum(branches[None]) < sum(branches[20])


@pytest.mark.parametrize("is_random", [False, True])
@pytest.mark.parametrize(("failure", "actions"), [(5, 2), (900, 4), (100_000, 40)])
def test_the_search_keeps_to_its_budget(failure, actions, is_random):
    prints = count()

    def ending(branch):
        return Ending(False, next(prints) * is_random, True)

    found = found_by(BranchChooser(lambda _: range(actions), failure, 20), ending)
    assert next(prints) == found.branches <= 1200
    assert failure - 1 in found.tried


def test_a_rescue_keeps_within_the_mask(logged):
    env = partial(fuse, at=7, length=12, masked=lambda t, action: (t, action) in {(7, 1), (9, 2)})
    (trace,) = logged(env, idle)
    assert what_if(trace, idle, env=env).rescue is None  # The env asserts that the mask is kept.


def test_a_box_is_tried_at_its_centre_and_the_ends_of_its_axes(logged):
    def coast(observation):
        return np.zeros(2, np.float32)

    rules = {"high": "G(obs[0] > 0)", "thrifty": "G[1,](action[1] < 0.5)"}
    (trace,) = logged(Slope, coast, rules, horizon=30)
    result = what_if(trace, coast, env=Slope)
    rescue = result.rescue
    assert (result.step, rescue.step, rescue.action, rescue.steps) == (10, 9, [0, 2], 16)
    assert len(details_of(result).rescued.trace) == 31  # The logged horizon, with no id.
    assert "keeps the rule with this episode's luck; but it makes thrifty fail." in str(result)
    assert "With the rescue, thrifty is broken at step 10, and without it kept." in str(result)


def test_conditions_reach_the_branches(logged):
    env = partial(fuse, length=12)
    (trace,) = logged(env, idle, vary={"right": [2], "options.at": [4]})
    result = what_if(trace, idle, env=env)
    assert (result.rescue.step, result.rescue.action) == (4, 2)
    rescued = details_of(result).rescued.trace
    assert rescued.conditions == trace.conditions
    assert len(list(replay(rescued, env(right=2)))) == 13


def test_a_branch_goes_on_until_its_rule_is_decided(logged, no_rescues):
    """With action 1 the first half holds at step 2, and the second fails much later."""
    rules = {"both": "F[0,2](action == 1) & G !boom"}
    env = partial(fuse, at=50, right=2)
    (trace,) = logged(env, idle, rules)
    assert what_if(trace, lambda obs: 1, env=env).chance[0].kept == 0
    assert what_if(trace, lambda obs: 2 if obs == 50 else 1, env=env).chance[0].kept == 1


def test_any_number_of_workers_gives_the_same(logged):
    env, agent = partial(fuse, at=3, length=6, luck=0.2), Remembering(0.6)
    trace = failing(logged(env, agent, episodes=9), "G !boom")
    alone = what_if(trace, agent, env=env)
    with ProcessPoolExecutor(2) as pool:
        assert str(what_if(trace, agent, env=env, executor=pool)) == str(alone)
    assert what_if(trace, agent, env=env, seed=1).records() != alone.records()


def test_a_wrappers_log_is_branched_and_not_added_to(tmp_path):
    lake = gymnasium.make("FrozenLake-v1")
    trace = by_wrapper(tmp_path, lake, [1] * 99, "G !hole", define=HOLE, resets=3)
    size = (tmp_path / "own.jsonl").stat().st_size
    given = AuditRules(lake, "G !hole", define=HOLE, log=tmp_path / "own.jsonl")
    results = [
        what_if(trace, LAKE_POLICY.__getitem__, env=env, samples=10) for env in (None, given)
    ]
    assert str(results[0]) == str(results[1])
    assert results[0].takeover
    assert (tmp_path / "own.jsonl").stat().st_size == size


@pytest.mark.parametrize(
    "source",
    [
        {"labels": {"goal": lambda step: step.obs == 15}},
        {"labels": lambda step: ["goal"] * (step.obs == 15)},
        {"define": {"goal": lambda step: step.obs == 15}},
    ],
    ids=["predicates", "labeller", "function"],
)
@pytest.mark.filterwarnings("ignore:.*never occurs")
def test_a_name_that_only_a_function_gave_is_refused_until_it_is_defined(tmp_path, source):
    lake = gymnasium.make("FrozenLake-v1", is_slippery=False)
    trace = by_wrapper(tmp_path, lake, [1, 1, 2, 1, 0], "F goal", **source)
    route = {0: 1, 4: 1, 8: 2, 9: 1, 13: 2, 14: 2}
    with pytest.raises(RsaError, match="reads 'goal', which the env cannot supply"):
        what_if(trace, idle)
    result = what_if(trace, lambda obs: route.get(obs, 0), define={"goal": "obs == 15"})
    assert [point.kept for point in result.chance] == [1, 1, 1, 1, 1, 0]
    with pytest.raises(RsaError, match="do not give the logged failure again"):
        what_if(trace, idle, define={"goal": "obs == 13"})


def test_another_rule_that_cannot_be_judged_is_left_out_with_a_warning(tmp_path):
    rules = {"dry": "G(obs != 12)", "home": "F goal"}
    lake = gymnasium.make("FrozenLake-v1", is_slippery=False)
    trace = by_wrapper(tmp_path, lake, [1, 1, 1], rules, {"goal": lambda step: step.obs == 15})
    with pytest.warns(RsaWarning, match="not judged by 'home'"):
        result = what_if(trace, idle)
    assert list(details_of(result).rescued) == ["dry"]
    assert len(result.warnings) == 1


def test_refusals_name_their_cause(logged, tmp_path):
    (kept,), (lost,) = logged(fuse, Remembering()), logged(fuse, idle)
    (lake,) = logged("FrozenLake-v1", idle, "F(obs == 15)", horizon=5)
    (fall,) = logged("FrozenLake-v1", lambda obs: 1, "G !terminated")
    cut = by_wrapper(tmp_path, fuse(), [0], "F(obs == 9)")

    def short_lake():
        return TimeLimit(gymnasium.make("FrozenLake-v1"), 50)

    for trace, arguments, cause in [
        (kept, {}, "rule 'safe' holds"),
        (cut, {}, "interrupted before any rule was broken"),
        (Trace([{"boom"}]), {"rules": SAFE}, "no replay data"),
        (lost, {}, "its env had no id"),
        (lost, {"env": partial(fuse, right=0)}, "differs from the log at step 0"),
        (fall, {"env": short_lake}, "after 50 actions, and the logged one allowed 100"),
        (lake, {"samples": 0}, "at least 1"),
        (lake, {"samples": 10**9}, "at most 10,000"),
        (lake, {"steps": [6]}, "no step 6; its steps are 0..5"),
        (lake, {"steps": count()}, "from 1 to 1,000 steps"),
    ]:
        with pytest.raises(RsaError, match=cause):
            what_if(trace, idle, **arguments)


def test_a_misspelt_label_is_not_taken_for_a_hopeless_episode(logged):
    env = partial(fuse, at=1, length=3)
    with pytest.warns(RsaWarning, match="'bom' never occurs"):
        what_if(logged(env, idle)[0], idle, rules="F bom", env=env)


def test_each_branch_is_checked_against_the_log(logged):
    made = count()

    def drifting():
        return fuse(right=1 if next(made) < 12 else 2)

    (trace,) = logged(fuse, idle)
    with pytest.raises(
        RsaError, match=r"the branch from step 0: .* differs from the log at step 0"
    ):
        what_if(trace, idle, env=drifting)


def test_the_command(cli, need):
    need("PIL")
    run = "what-if run.jsonl --trace 0 --agent value-iteration"
    assert cli("simulate muddy-yard-grid --agent value-iteration --episodes 1 --log run.jsonl")
    for output in ("--log run.jsonl", "--gif no/a.gif", "--gif a --log a", "--html run.jsonl"):
        refused = cli(f"{run} {output}")
        assert (refused.status, refused.out) == (2, "")
    done = cli(f"{run} --json --log saved.jsonl --gif both.gif")
    result = what_if(next(read_traces("run.jsonl")), "value-iteration")
    assert done.status == 0
    assert done.json["format"] == "rsa-sim-what-if/1"
    assert done.json["rescue"] == vars(result.rescue)
    assert cli(run).out == f"{result}\n"
    assert cli("replay saved.jsonl").status == 0
    audited = cli(f"audit saved.jsonl --only {result.rule}")
    assert audited.status == 1  # A chosen episode earns no pass.
    assert "search" in audited.out + audited.err
    with need("PIL.Image").open(Path("both.gif")) as gif:
        assert gif.width > 720
        assert gif.n_frames >= len(next(read_traces("saved.jsonl")))


def test_without_a_trace_the_command_takes_the_first_that_fails(cli, no_rescues):
    cli("simulate key-door --episodes 9 --rule 'a: G[0,9] !lava' --rule 'b: G true' --log l.jsonl")
    traces = list(read_traces("l.jsonl"))
    first = failing(traces, "G[0,9] !lava")
    assert first.name != traces[0].name
    assert cli("what-if l.jsonl --agent random --t 0 --json").json["trace"] == first.name
    assert "any of its 9 traces" in cli("what-if l.jsonl --agent random --only b").err
