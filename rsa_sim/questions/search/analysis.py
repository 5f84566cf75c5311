"""Running a search, and logging and reporting the episodes that it ends with."""

from contextlib import nullcontext

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.node import rule_of
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.errors import Collected, listed, warn
from rsa_sim.progress import progress
from rsa_sim.questions.search.easing import within
from rsa_sim.questions.search.loop import SearchLoop
from rsa_sim.questions.search.result import Course, RuleSearch, Search, SearchDetails, Usual
from rsa_sim.redaction import redacted
from rsa_sim.running.arguments import title_of, warn_if_unrepeatable
from rsa_sim.running.episode_log import EpisodeLog, log_line, replay_command
from rsa_sim.running.runner import Runner
from rsa_sim.running.workers.ordered import Workers
from rsa_sim.running.worlds import EnvWorld


def run_search(
    runner: Runner,
    budget: int,
    log: EpisodeLog | None,
    workers: Workers | None,
    collected: Collected,
) -> Search:
    """Run a search. The arguments are those of `search`, but for these:

    Args:
        runner: One that is ready, and whose traces are logged.
        collected: Is open, and has held the causes since before the runner was made.
    """
    title = title_of(runner)  # It may give a cause.
    path = log.as_given if log else None
    usual = _usual_values(runner)
    allowed = {name: value.allowed for name, value in usual.items() if value.allowed is not None}
    loop = SearchLoop(runner, budget, allowed, collected)
    is_guided = _warn_if_unguided(runner, loop)
    logged: set[int] = set()

    def write(trace: Trace) -> None:
        if log and _number(trace) not in logged:
            log.append(log_line(Assessment(runner.rules, trace)))
            logged.add(_number(trace))

    try:
        with progress("episodes", budget) as advance:
            for trace, is_first_failure in loop.episodes_run(workers):
                if is_first_failure:  # It is logged at once, so that even a crash keeps it.
                    write(trace)
                advance(1)
    except BaseException as error:
        failed = [name for name, state in loop.rules.items() if state.after]
        if failed:
            kept = f"it is in {path}" if log else "with --log it would have been kept"
            error.add_note(f"the search had found a failure of {listed(failed)}; {kept}")
        raise
    finally:
        traces = {name: rule.trace for name, rule in loop.rules.items() if rule.trace is not None}
        with log or nullcontext():
            for trace in sorted(traces.values(), key=_number):
                write(trace)
    _warn_of_episodes(runner, loop)
    rules = {}
    courses = {}
    for name, trace in traces.items():
        state = loop.rules[name]
        result = Assessment(runner.rules, trace)
        rule = result[name]
        rules[name] = RuleSearch(
            found=not rule.holds,
            after=state.after,
            trace=trace,
            seed=data_of(trace).seed or 0,
            conditions=dict(trace.conditions),
            margin=rule.margin,
            step=rule.step,
            why=str(rule.why()),
            undecided=[str(c) for c in collected.causes if rule_of(rule).is_subject_to(c)],
        )
        is_eased = bool(state.easing and not state.easing.trial)
        replay = replay_command(runner, trace, path, None if rule.holds else name)
        courses[name] = Course(result, state.least, is_eased, replay)
    details = SearchDetails(title, usual, is_guided, path, courses)
    return Search(rules, loop.episodes, collected.warnings, details)


def _usual_values(runner: Runner) -> dict[str, Usual]:
    known = {name: runner.world.usual(name) for name in runner.vary}
    shown = redacted(known)
    return {
        name: Usual(shown.get(name), within(values, known.get(name)))
        for name, values in runner.vary.items()
        if len(set(values)) > 1
    }


def _warn_if_unguided(runner: Runner, loop: SearchLoop) -> bool:
    """Returns whether margins can steer any of the episodes."""
    if not loop.strategy.free:
        advice = "; give ranges, as with --vary wind_power=0..20"
        warn(
            "nothing is varied but the seed, so the search can do no better than random draws"
            + advice * isinstance(runner.world, EnvWorld)
        )
        return False
    blind = [rule.name for rule in runner.rules if not rule.has_margin]
    has_guide = len(blind) < len(runner.rules.names)
    if blind:
        others = "has only the other rules' margins to follow, and may" if has_guide else "can"
        warn(
            f"with no margin for {listed(blind)}, the search {others} do no better than random "
            "draws; a rule has a margin if it compares numbers, as G(speed < 2) does"
        )
    return has_guide


def _warn_of_episodes(runner: Runner, loop: SearchLoop) -> None:
    """Whatever may have kept a failure from showing, such as a label that is misspelt."""
    loop.notices.finish()
    for warning in loop.notices.about_labels():
        warn(warning)
    warn_if_unrepeatable(runner)
    flat = [
        rule.name
        for rule in runner.rules
        if rule.has_margin and loop.rules[rule.name].is_flat and not loop.rules[rule.name].after
    ]
    if flat and loop.strategy.free and loop.episodes > 1:
        warn(
            f"the margin of {listed(flat)} was the same in every episode, so it could guide the "
            "search no better than random draws"
        )


def _number(trace: Trace) -> int:
    return int(str(trace.name).partition("/")[2])
