"""Checks on varied conditions, before any episode counts: the env takes them, and they matter."""

import math
import random
import re
from contextlib import suppress
from copy import copy

import msgspec

from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.trace_data import Condition
from rsa_sim.envs.rerun.generators import derived_seed
from rsa_sim.envs.rerun.making import users_code
from rsa_sim.errors import Cause, RsaError, brief, suggestion, warn
from rsa_sim.files.log.replay_record import ReplayRecord
from rsa_sim.files.scenario.vary import OPTIONS, Conditions, Range, Vary, split
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import numbered_episode
from rsa_sim.running.worlds import EnvWorld, ModelWorld, World

_TRIALS = 200  # Pairs of episodes. The first pair that differs ends them.
_MISWRITTEN_RANGE = re.compile(r"(-?[\d.]{1,30}) ?(?:-|:|to) ?(-?[\d.]{1,30})")
_VALUES_CHECKED = 30  # Of one list. Making an env can be slow.


def refuse_bad_conditions(world: World, vary: Vary, seed: int) -> None:
    """Make and reset the env at both ends of each range, and with the values of each list."""
    if not vary:
        return
    if isinstance(world, ModelWorld):
        raise RsaError(
            f"{brief(next(iter(vary)))} cannot be varied: a model has no arguments or reset "
            "options, as a Gymnasium env has"
        )
    first = vary.for_episode(seed, 0)
    arguments = split(first)[0]
    if world.live_env and arguments:
        raise RsaError(
            f"{brief(next(iter(arguments)))} cannot be varied in an env that is already made; "
            "give its id, or a function that makes it"
        )
    ends = [first | {name: value} for name in vary for value in _values_to_try(vary[name])]
    for conditions in [first, *ends]:
        options = split(conditions)[1]
        try:
            with world.under(conditions).make() as env:
                if options:
                    with users_code(f"reset(options={options})"):
                        env.reset(seed=0, options=options)
        except RsaError as error:
            if error.__cause__ is None:  # The fault lies elsewhere, as in an unknown id.
                raise
            hint = _hint(world, vary, error)
            raise RsaError(f"the env refuses a varied condition: {error}{hint}") from error


def warn_of_idle_conditions(runner: Runner) -> None:
    """An env may ignore a condition in silence, and the agent would then seem robust to it."""
    vary = runner.vary
    seed = runner.agent.seed
    if not vary:
        return
    # One condition may switch another on, so the trials are spread over the combinations.
    numbers = [trial * max(_TRIALS, vary.combinations()) // _TRIALS for trial in range(_TRIALS)]
    random.Random(0).shuffle(numbers)
    logging = copy(runner)
    logging.is_logged = True

    def outcome(number: int, changed: Conditions) -> tuple[Trace, bytes]:
        conditions = {**vary.for_episode(seed, number), **changed}
        trace = logging.run(numbered_episode(number, derived_seed(seed, number), conditions))
        return trace, msgspec.json.decode(data_of(trace).replay or b"{}", type=ReplayRecord).checks

    for name, values in vary.items():
        first, *others = _values_to_try(values)
        with suppress(RsaError):  # The episodes that count will report it.
            if others and all(
                outcome(number, {name: first}) == outcome(number, {name: others[~k % len(others)]})
                for k, number in enumerate(numbers)
            ):
                kind = "reset option" if name.startswith(OPTIONS) else "argument"
                sign = f"varying {brief(name)} changed nothing in {_TRIALS} pairs of trial episodes"
                remedy = f"turn this {kind} on, which may take another, or do not vary it"
                warn(Cause(f"{sign}, so the results say nothing about it; {remedy}"))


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
        if known and f"unexpected keyword argument {name!r}" in str(error):
            return f"; for {brief(name)}, {suggestion(name, known)}"
    return ""
