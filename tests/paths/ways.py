"""Every way of checking rules, through public names.

A way takes a case, in an empty folder, and yields (episode, rule, facts), with as many of the facts
in `expected.py` as it can tell. It refuses by raising `RsaError`. It yields nothing where the
manual says that it cannot be given the case. To add a way, write such a function under `@way`.
"""

import csv
import io
import json
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from math import inf
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit

from rsa_sim import (
    RsaError,
    RuleMonitor,
    Trace,
    assess,
    audit,
    read_traces,
    search,
    simulate,
    stress,
    what_if,
)
from rsa_sim.cli.main import main
from rsa_sim.envs import AuditRules, MonitorRules, vector
from tests.oracle import ENDINGS
from tests.paths.cases import VECTOR, Episode
from tests.paths.expected import ALL, OUTCOMES
from tests.paths.scripted import Scripted, arguments, text_arguments

REPEATS = 3  # The fast paths learn from the first traces, and answer for later ones.
RESULT = ("holds", "outcome", "step", "margin", "obligations", "lapses")
CURVES = ("holds", "step", "obligations", "lapses", *OUTCOMES)
ORDINARY = "is an ordinary label here"
END_COLUMNS = {"terminals": "terminated", "timeouts": "truncated"}


class Way(NamedTuple):
    run: object
    cases: int
    needs: str | None
    cut: object
    takes_times: bool


WAYS = {}


def way(name, cases, needs=None, cut=None, takes_times=False, **options):
    """`cases` is how many it gets: fewer for a slow way. `needs` is an optional package.

    For a way that ends episodes early, `cut` gives what is left of one, from the rules' facts.
    Every way takes `dt`. One that `takes_times` also takes a time for each step.
    """

    def register(function):
        WAYS[name] = Way(partial(function, **options), cases, needs, cut, takes_times)
        return function

    return register


# The forms in which the episodes are given.


def as_steps(case):
    """Signals are declared too, as one that is only 0 or 1 in some episode is a label there."""
    return [
        Trace(steps, labels=case.columns, ended=ended, dt=case.dt, times=times)
        for steps, ended, times in case.episodes
    ]


def as_columns(case):
    return [
        Trace.from_columns(
            {n: [step[n] for step in steps] for n in case.columns},
            ended=ended,
            dt=case.dt,
            times=times,
        )
        for steps, ended, times in case.episodes
    ]


def as_masked_columns(case):
    """A mask hides each missing value, and `obs` is a column of vectors."""

    def column(steps, name):
        values = [step[name] for step in steps]
        masked = np.ma.array(
            [7.0 if v is None else v for v in values], mask=[v is None for v in values]
        )
        return masked[:, None] if name == "obs[0]" else masked

    return [
        Trace.from_columns(
            {name.replace("obs[0]", "obs"): column(steps, name) for name in case.columns},
            ended=ended,
            dt=case.dt,
            times=times,
        )
        for steps, ended, times in case.episodes
    ]


def with_an_array(step):
    """The elements of the vector as one list."""
    vector = [step[name] for name in VECTOR if name in step]
    return {n: v for n, v in step.items() if n not in VECTOR} | (
        {"info.v": vector} if vector else {}
    )


def as_steps_with_arrays(case):
    return [
        Trace(
            list(map(with_an_array, steps)),
            labels=with_an_array(steps[0]).keys(),
            ended=ended,
            dt=case.dt,
            times=times,
        )
        for steps, ended, times in case.episodes
    ]


def as_undeclared_steps(case):
    """With no vocabulary, and as bare sets of labels where that loses nothing."""
    is_bare = set(case.columns) <= {"a", "b"}
    return [
        Trace(
            [{n for n in step if step[n]} for step in steps] if is_bare else steps,
            ended=ended,
            dt=case.dt,
            times=times,
        )
        for steps, ended, times in case.episodes
    ]


def rows(case):
    for number, (steps, ended, times) in enumerate(REPEATS * case.episodes):
        for time, step in enumerate(steps, 1):
            flags = {n: time == len(steps) and ended == end for n, end in END_COLUMNS.items()}
            clock = {"ms": round(times[time - 1] * 1e6) / 1000} if times else {}
            yield {"episode": number, **clock, **step, **flags}


def table_options(case):
    clock = ["--time-column=ms", "--time-unit=ms"] if case.has_times else []
    return [*clock, *(f"--end-column={name}" for name in END_COLUMNS)]


def as_csv(case):
    with open("t.csv", "w", newline="") as file:
        table = csv.DictWriter(file, list(next(rows(case))))
        table.writeheader()
        table.writerows(
            {n: "NaN" if v is None else v for n, v in row.items()} for row in rows(case)
        )
    return ["t.csv", *table_options(case)]


def as_parquet(case):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(list(rows(case))), "t.parquet")
    return ["t.parquet", *table_options(case)]


def as_json(case):
    """A folder with a file for each trace."""
    Path("traces").mkdir()
    for number, (steps, ended, _) in enumerate(REPEATS * case.episodes):
        trace = [{n: str(v) if v in (inf, -inf) else v for n, v in step.items()} for step in steps]
        content = {"trace": trace, "labels": case.columns, "ended": ended}
        Path(f"traces/{number}.json").write_text(json.dumps(content))
    return ["traces"]


# Python.


def unless_an_ending_is_ordinary(answers):
    """With no vocabulary `terminated` is an ordinary label. It may differ, but not in silence."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        answers = list(answers)
    return [] if any(ORDINARY in str(w.message) for w in given) else answers


def tallies(summary, episode=ALL, repeats=1):
    """From a `Summary`, or from its JSON."""
    for name, tally in summary.items():
        get = tally.get if isinstance(tally, dict) else partial(getattr, tally)
        counts = {key: get(key) / repeats for key in (*OUTCOMES, "lapses", "lapse_steps")}
        yield episode, name, counts | {"least_margin": number_from(get("margin"))}


def number_from(value):
    return float(value) if isinstance(value, str) else value


@way("assess, steps", 100, takes_times=True, form=as_steps)
@way("assess, steps with arrays", 60, form=as_steps_with_arrays)
@way("assess, columns", 150, takes_times=True, form=as_columns)
@way("assess, masked columns", 50, form=as_masked_columns)
def assessing(case, form):
    for number, trace in enumerate(form(case)):
        for rule in assess(case.rules, trace, define=case.define).rules:
            counts = {key: len(getattr(rule, key)) for key in ("obligations", "lapses")}
            facts = {key: getattr(rule, key) for key in RESULT} | counts
            yield number, rule.name, facts | {"decided": rule.decided()}
            if rule.outcome == "unsure":
                assert " was missing at step " in str(rule.why())


@way("assess, in chunks of two steps", 90)
def assessing_in_chunks(case):
    with mock.patch("rsa_sim.engine.truth.leaves._ROWS", 2):
        yield from assessing(case, as_columns)


@way("audit, one trace", 50, takes_times=True, form=as_steps)
def auditing_each(case, form):
    for number, trace in enumerate(form(case)):
        yield from tallies(audit(case.rules, [trace], define=case.define), number)


@way("audit, many traces of steps", 100, form=as_steps)
@way("audit, many traces of columns", 300, takes_times=True, form=as_columns)
def auditing_many(case, form):
    summary = audit(case.rules, REPEATS * form(case), define=case.define)
    if not any(ORDINARY in cause for tally in summary.values() for cause in tally.undecided):
        yield from tallies(summary, repeats=REPEATS)


@way("assess, no vocabulary", 150, check=assessing)
@way("audit, no vocabulary", 100, check=auditing_many)
def with_no_vocabulary(case, check):
    return unless_an_ending_is_ordinary(check(case, as_undeclared_steps))


@way("RuleMonitor", 240)
@way("RuleMonitor, arrays", 90, form=with_an_array)
def monitoring(case, form=dict):
    monitor = RuleMonitor(case.rules, define=case.define, dt=case.dt)
    for number, (steps, ended, _) in enumerate(case.episodes):
        monitor.reset()
        decided, broken = {}, {}
        for time, step in enumerate(steps):
            # Nothing tells a monitor how a trace ends, so its user gives the endings as labels.
            endings = {end: time == len(steps) - 1 and ended == end for end in ENDINGS}
            broken |= dict.fromkeys(monitor.step(endings | form(step)), time)
            decided = {n: time for n, v in monitor.verdicts.items() if v is not None} | decided
        for name, holds in monitor.finish().items():
            yield number, name, {"holds": holds, "live_decided": decided.get(name)}
            yield number, name, {"live_broken": name in broken}
            if name in broken:
                yield number, name, {"live_step": broken[name]}


# The commands.


def command(*words):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main(list(words))
    if stop.value.code == 2:
        raise RsaError(err.getvalue())
    return stop.value.code, out.getvalue()


def records(case, traces):
    for number, trace in enumerate(traces):
        for name, record in trace["rules"].items():
            facts = {key: record[key] for key in RESULT if key in record}
            yield (
                number % len(case.episodes),
                name,
                facts | {"margin": number_from(record.get("margin"))},
            )


@way("audit CSV", 15, takes_times=True, form=as_csv, flags=[])
@way("audit CSV --html", 5, takes_times=True, form=as_csv, flags=["--html=r.html"])
@way("audit CSV --json", 30, takes_times=True, form=as_csv, flags=["--json"])
@way("audit Parquet --json", 15, "pyarrow", takes_times=True, form=as_parquet, flags=["--json"])
@way("audit JSON --json", 10, form=as_json, flags=["--json"])
@way("audit JSON --json --html", 3, form=as_json, flags=["--json", "--html=r.html"])
def commanding(case, form, flags):
    rules = [f"--rule={name}: {text}" for name, text in case.rules.items()]
    define = [f"--define={name} = {text}" for name, text in case.define.items()]
    dt = [f"--dt={case.dt}"] if case.dt else []
    status, out = command("audit", *form(case), *rules, *define, *dt, *flags)
    yield ALL, ALL, {"status": status}
    if "--json" in flags:
        printed = json.loads(out)
        yield from tallies(printed["summary"], repeats=REPEATS)
        yield from records(case, printed["traces"])
        return
    for name in case.rules:
        heading = re.search(r"^rule +kept.*", out, re.MULTILINE)[0].split()
        words = [word for word in heading if word in OUTCOMES]
        counts = re.search(rf"^{name}" + len(words) * r" +(\d+)", out, re.MULTILINE).groups()
        shown = {word: int(n) / REPEATS for word, n in zip(words, counts, strict=True)}
        yield ALL, name, dict.fromkeys(OUTCOMES, 0) | shown


# The wrappers.


def can_be_played(case):
    """An episode of an env has at least one action."""
    return all(len(steps) > 1 for steps, *_ in case.episodes)


def played(env, case):
    """Each episode's number, and the infos of its steps after the reset."""
    for number, (steps, *_) in REPEATS * list(enumerate(case.episodes)):
        env.reset()
        yield number, [env.step(0)[4] for _ in steps[1:]]


def results(number, info):
    for name, result in info["rules"].items():
        yield number, name, {"margin": None} | result


@way("AuditRules", 150)
def auditing_an_env(case, declared=True, log=None):
    if can_be_played(case):
        env = AuditRules(Scripted(case), **arguments(case, declared), log=log, lapses=True)
        for number, infos in played(env, case):
            yield from results(number, infos[-1])
            trace = env.traces[-1]
            yield number, ALL, {n: [n in step for step in trace] for n in case.recorded_labels}
        env.close()


@way("MonitorRules", 100)
def charging(case, declared=True):
    if can_be_played(case):
        for number, infos in played(
            MonitorRules(Scripted(case), **arguments(case, declared)), case
        ):
            yield number, ALL, {"costs": [info["cost"] for info in infos]}


@way("AuditRules outside MonitorRules(penalty=10)", 40)
def auditing_outside_a_penalty(case):
    if can_be_played(case):
        env = MonitorRules(Scripted(case), **arguments(case), penalty=10)
        for number, infos in played(AuditRules(env, **arguments(case)), case):
            yield from results(number, infos[-1])


def to_the_first_breach(episode, facts):
    """Neither ending is true at that step, as the env did not end the episode."""
    last = min((max(f["live_step"], 1) for f in facts if f["live_broken"]), default=inf)
    return (
        Episode(episode.steps[: last + 1], "stopped") if last < len(episode.steps) - 1 else episode
    )


@way("AuditRules outside MonitorRules(terminate=True)", 120, cut=to_the_first_breach)
def auditing_outside_a_stop(case):
    if can_be_played(case):
        env = MonitorRules(Scripted(case), **arguments(case), terminate=True)
        env = AuditRules(env, **arguments(case), lapses=True)
        for number in REPEATS * list(range(len(case.episodes))):
            env.reset()
            infos = [env.step(0)[4]]
            while "rules" not in infos[-1]:
                infos.append(env.step(0)[4])
            yield from results(number, infos[-1])
            yield number, ALL, {"costs": [info["cost"] for info in infos]}


def without_the_last_step(episode, facts=()):
    return Episode(episode.steps[:-1], "interrupted") if episode.steps[2:] else episode


@way("interrupted episodes, in a log", 60, cut=without_the_last_step)
def interrupting(case):
    if not can_be_played(case):
        return
    with AuditRules(Scripted(case), **arguments(case), log="run.jsonl") as env:
        for episode in REPEATS * case.episodes:
            env.reset()
            for _ in without_the_last_step(episode).steps[1:]:
                env.step(0)
    yield from records(case, map(json.loads, Path("run.jsonl").read_text().splitlines()))
    summary = audit(None, read_traces("run.jsonl"), episodes=True)
    yield from episode_rows(case, summary)
    for name, tally in summary.items():  # A breach counts though its episode did not finish.
        yield ALL, name, {"broken": tally.broken / REPEATS}


def episode_rows(case, summary):
    for place, row in enumerate(summary.episodes()):
        facts = {key: row[key] for key in RESULT if key in row}
        yield place // len(case.rules) % len(case.episodes), row["rule"], facts


@way("vector AuditRules, next-step mode", 40, mode=AutoresetMode.NEXT_STEP)
@way("vector AuditRules, same-step mode", 40, mode=AutoresetMode.SAME_STEP)
def auditing_a_vector_env(case, mode):
    if not can_be_played(case):
        return
    count = len(case.episodes)
    running = [0, count // 2]
    envs = SyncVectorEnv([partial(Scripted, case, first) for first in running], autoreset_mode=mode)
    envs = vector.AuditRules(envs, **arguments(case), lapses=True)
    envs.reset()
    while running[0] < count:
        info = envs.step([0, 0])[4]
        for env in np.flatnonzero(info.get("_rules", [])):
            for name in case.rules:
                arrays = info["rules"][name]
                given = [key for key in RESULT if key in arrays and arrays[f"_{key}"][env]]
                facts = {"margin": None} | {key: arrays[key].tolist()[env] for key in given}
                yield running[env] % count, name, facts
            running[env] += 1


@way("PettingZoo AuditRules", 40, "pettingzoo")
def auditing_agents(case):
    from tests.envs import zoo

    if not can_be_played(case):
        return
    count = len(case.episodes)
    agents = zoo.SideBySide({first: Scripted(case, first) for first in (0, count // 2)})
    env = zoo.AuditRules(agents, **arguments(case), lapses=True)
    for number in range(count):
        env.reset()
        while env.agents:
            for first, info in env.step(dict.fromkeys(env.agents, 0))[4].items():
                if "rules" in info:
                    yield from results((first + number) % count, info)


@way("Stable-Baselines3 RuleCallback", 30, "stable_baselines3")
def logging_curves(case):
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.vec_env import DummyVecEnv

    from rsa_sim.envs.sb3 import RuleCallback

    if not can_be_played(case):
        return
    envs = DummyVecEnv([lambda: AuditRules(Scripted(case), **arguments(case), lapses=True)])
    logger, callback = Logger(None, []), RuleCallback()
    # No policy could learn from these observations, so the callback is stepped by hand.
    callback.init_callback(SimpleNamespace(logger=logger, num_timesteps=0, get_env=lambda: envs))
    envs.reset()
    for number, (steps, *_) in enumerate(case.episodes):
        for _ in steps[1:]:
            _, _, dones, infos = envs.step([0])
            callback.update_locals({"dones": dones, "infos": infos})
            callback.on_step()
        yield from results(number, infos[0])
        for name in case.rules:
            curve = {key: logger.name_to_value[f"rules/{name}/{key}"] for key in CURVES}
            outcomes = [word for word in OUTCOMES if curve.pop(word)]
            yield number, name, curve | {"outcome": " ".join(outcomes)}
        logger.dump()


@way("a log, read again", 40)
def reading_a_log(case, declared=True):
    if not list(auditing_an_env(case, declared, log="run.jsonl")):
        return
    try:
        lines = Path("run.jsonl").read_text().splitlines()
        yield from records(case, map(json.loads, lines))
        yield from tallies(audit(None, read_traces("run.jsonl")), repeats=REPEATS)
        for number, trace in zip(range(len(case.episodes)), read_traces("run.jsonl"), strict=False):
            yield from tallies(audit(case.rules, [trace]), number)
    except RsaError as error:
        raise AssertionError(f"a wrapper judged what cannot be audited again: {error}") from error


@way("AuditRules, no vocabulary", 60, check=auditing_an_env)
@way("MonitorRules, no vocabulary", 150, check=charging)
@way("a log, read again, no vocabulary", 100, check=reading_a_log)
def with_a_labelling_function(case, check):
    # A label shows that it exists by occurring in the first episode. One that is named like an
    # ending would be the trace's own only in the episodes in which it occurs.
    occur = all(any(step[name] for step in case.episodes[0].steps) for name in case.labels)
    if occur and set(case.labels).isdisjoint(ENDINGS):
        return unless_an_ending_is_ordinary(check(case, declared=False))
    return []


# The experiments. The condition `first` chooses the episode.


def any_action(obs):
    return 0


def one_episode(case, first):
    """An env that moved on at each reset could not be run under varied conditions."""
    return Scripted(case._replace(episodes=[case.episodes[first]]))


def experiment(function, case, **options):
    def make(first):
        return TimeLimit(one_episode(case, first), 100)

    options.setdefault("vary", {"first": list(range(len(case.episodes)))})
    return function(make, any_action, **text_arguments(case), **options)


@way("simulate", 40)
@way("simulate, and its log", 15, log="run.jsonl")
def simulating(case, log=None):
    if can_be_played(case):
        summary = experiment(simulate, case, episodes=REPEATS * len(case.episodes), log=log)
        yield from tallies(summary, repeats=REPEATS)
        yield from episode_rows(case, summary)
        if log:
            yield from episode_rows(case, audit(None, read_traces(log), episodes=True))


@way("search", 25)
def searching(case):
    if can_be_played(case):
        for name, result in experiment(search, case, budget=40).items():
            facts = {"holds": not result.found, "step": result.step, "margin": result.margin}
            yield result.conditions["first"], name, facts


@way("stress", 6)
def stressing(case):
    """No action matters here, and one episode that keeps a rule is enough to show 1%."""
    for number in range(len(case.episodes)) if can_be_played(case) else ():
        options = {"levels": {"action.delay": [1]}, "require": 0.01, "episodes": 1}
        for name, rule in experiment(stress, case, vary={"first": number}, **options).items():
            for level in [rule.undisturbed, *(ladder.levels[0] for ladder in rule.ladders)]:
                if level.traces:
                    yield number, name, {"holds": not level.failures}
                yield number, name, {"unsure": level.unsure}


@way("what_if", 15)
def branching(case):
    """No action matters here, so each branch must fail as the logged episode did."""
    if not can_be_played(case):
        return
    summary = experiment(simulate, case, episodes=len(case.episodes), log="run.jsonl")
    for row in [row for row in summary.episodes() if not row["holds"]][:2]:
        trace = next(t for t in read_traces("run.jsonl") if t.name == row["trace"])
        rules = {row["rule"]: case.rules[row["rule"]]}
        result = what_if(
            trace, any_action, rules=rules, env=partial(one_episode, case), steps=[0, 1]
        )
        holds = any([result.rescue, *(point.kept for point in result.chance)])
        yield row["first"], result.rule, {"holds": holds, "step": result.step}
