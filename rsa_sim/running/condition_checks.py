"""Checks on varied conditions, before any episode counts: the env takes them, and they matter."""

import math
import random
import re
from contextlib import suppress
from copy import copy

import msgspec

from rsa_sim.engine.trace import data_of
from rsa_sim.engine.trace_data import Condition
from rsa_sim.envs.disturbances import those_that_fit
from rsa_sim.envs.rerun.generators import derived_seed
from rsa_sim.envs.rerun.making import users_code
from rsa_sim.errors import Cause, RsaError, brief, suggestion, warn
from rsa_sim.files.log.replay_record import CHECKS, ReplayRecord
from rsa_sim.files.scenario.vary import ATTRIBUTE, OPTIONS, Range, Vary, is_disturbance, split
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import numbered_episode
from rsa_sim.running.stepping import disturbed, reset_env
from rsa_sim.running.worlds import EnvWorld, ModelWorld, World

_TRIALS = 200  # Pairs of episodes. The first pair that differs ends them.
_REPEATS = 3  # Of both episodes of that pair, as luck may repeat itself by chance.
_MISWRITTEN_RANGE = re.compile(r"(-?[\d.]{1,30}) ?(?:-|:|to) ?(-?[\d.]{1,30})")
_VALUES_CHECKED = 30  # Of one list. Making an env can be slow.


def refuse_bad_conditions(world: World, vary: Vary, seed: int) -> None:
    """Make and reset the env at both ends of each range, and with the values of each list."""
    if not vary:
        return
    first = vary.for_episode(seed, 0)
    for name in vary:
        if isinstance(world, ModelWorld) and (
            name.startswith(ATTRIBUTE) or not is_disturbance(name)
        ):
            raise RsaError(
                f"{brief(name)} cannot be varied: a model has no arguments or reset "
                "options, as a Gymnasium env has"
            )
    arguments = split(first).arguments
    if world.live_env and arguments:
        raise RsaError(
            f"{brief(next(iter(arguments)))} cannot be varied in an env that is already made; "
            "give its id, or a function that makes it"
        )
    ends = [first | {name: value} for name in vary for value in _values_to_try(vary[name])]
    for conditions in [first, *ends]:
        spec = numbered_episode(0, 0, conditions)
        try:
            with world.under(conditions).make() as env, disturbed(env, spec) as disturbances:
                if spec.options or disturbances:
                    with users_code(f"reset(options={spec.options})"):
                        reset_env(env, spec, disturbances)
        except RsaError as error:
            # With no cause, the fault lies elsewhere, as in an unknown id.
            if error.__cause__ is None or isinstance(world, ModelWorld):
                raise
            hint = _hint(world, vary, error)
            raise RsaError(f"the env refuses a varied condition: {error}{hint}") from error


def warn_of_idle_conditions(runner: Runner) -> None:
    """An env may ignore a condition in silence, and the agent would then seem robust to it."""
    for name in runner.vary:
        if is_idle(runner, name):
            kind = "reset option" if name.startswith(OPTIONS) else "argument"
            kind = "attribute" if name.startswith(ATTRIBUTE) else kind
            sign = f"varying {brief(name)} changed nothing in {_TRIALS} pairs of trial episodes"
            remedy = f"turn this {kind} on, which may take another, or do not vary it"
            warn(Cause(f"{sign}, so the results say nothing about it; {remedy}"))


def is_idle(runner: Runner, name: str) -> bool:
    """Whether an argument, option or attribute of the runner's `vary` changes no trial episode.

    No env can ignore any other disturbance. If one changes nothing, that is a finding.
    If luck that no seed reaches makes the trials differ, this withholds the pass.
    """
    if is_disturbance(name) and not name.startswith(ATTRIBUTE):
        return False
    vary = runner.vary
    seed = runner.agent.seed
    # One condition may switch another on, so the trials are spread over the combinations.
    numbers = [trial * max(_TRIALS, vary.combinations()) // _TRIALS for trial in range(_TRIALS)]
    random.Random(0).shuffle(numbers)
    logging = copy(runner)
    logging.is_logged = True

    def outcome(number: int, value: Condition) -> list[object]:
        """The checksums of each step, and then the trace."""
        conditions = {**vary.for_episode(seed, number), name: value}
        trace = logging.run(numbered_episode(number, derived_seed(seed, number), conditions))
        record = msgspec.json.decode(data_of(trace).replay or b"{}", type=ReplayRecord)
        return [*CHECKS.iter_unpack(record.checks), trace]

    first, *others = _values_to_try(vary[name])
    if not others:
        return False
    with suppress(RsaError):  # The episodes that count will report it.
        for k, number in enumerate(numbers):
            values = first, others[~k % len(others)]
            pair = [outcome(number, value) for value in values]
            if pair[0] == pair[1]:
                continue
            # The condition made their first difference only if that comes again.
            end = next(n for n, (a, b) in enumerate(zip(*pair, strict=False), 1) if a != b)
            repeats = _REPEATS * list(zip(values, pair, strict=True))
            if any(outcome(number, value)[:end] != seen[:end] for value, seen in repeats):
                warn(_hidden_by_luck(name))
            return False
        return True
    return False


def _hidden_by_luck(name: str) -> Cause:
    return Cause(
        f"trial episodes with one seed and one value of {brief(name)} differ, so it cannot be "
        "shown that the env heeds it; let the env draw only from self.np_random and the agent "
        "from generators that it holds, or simulate each value in a run of its own"
    )


def _values_to_try(values: Range | list[Condition]) -> list[Condition]:
    if isinstance(values, Range):  # Just inside, as an env may refuse the very end of its range.
        step = (values.high - values.low) * 1e-9
        return [values.low + step, values.high - step]
    distinct = list({repr(value): value for value in values}.values())
    return [*distinct[: -1 : math.ceil(len(distinct) / _VALUES_CHECKED)], distinct[-1]]


def _hint(world: EnvWorld, vary: Vary, error: RsaError) -> str:
    """For a range that was read as text, or for a name that the env does not know."""
    for name, values in vary.items():
        ends = isinstance(values[0], str) and _MISWRITTEN_RANGE.fullmatch(values[0])
        if ends:
            return (
                f"; {brief(values[0])} is text, and a range is --vary {name}={ends[1]}..{ends[2]}"
            )
    known = world.recipe.usual_arguments()
    for name in vary:
        argument = name.partition(".")[0]
        if f"unexpected keyword argument {argument!r}" not in str(error):
            continue
        if argument in ("obs", "action", "physics", "attr"):
            with world.make() as env:
                return f"; {brief(name)} is no disturbance, and {those_that_fit(env)}"
        whole_names = (f"{kind}.{name}" for kind in ("obs", "action", "physics"))
        if meant := [brief(whole) for whole in whole_names if is_disturbance(whole)]:
            return f"; did you mean {' or '.join(meant)}?"
        if known:
            return f"; for {brief(argument)}, {suggestion(argument, known)}"
    return ""
