"""`init`: watching a few episodes, and drafting a scenario from them."""

import re
from contextlib import closing

import numpy as np

from rsa_sim.engine.rules import prepare
from rsa_sim.envs.disturbances import fitting
from rsa_sim.envs.recording.clock import Clock
from rsa_sim.envs.recording.env_checks import sources_for
from rsa_sim.envs.recording.episode import Recorder
from rsa_sim.envs.rerun.known_packages import limits_itself, module_of
from rsa_sim.envs.rerun.making import Env, EnvRecipe, step_limit, users_code
from rsa_sim.files.text import PathLike
from rsa_sim.progress import progress
from rsa_sim.questions.init.first_rules import Episodes, first_rules, questions
from rsa_sim.questions.init.result import Draft, FirstRule, Signal
from rsa_sim.questions.init.signals import signals_of
from rsa_sim.questions.init.watching import WatchedWorld
from rsa_sim.redaction import redacted
from rsa_sim.running import arguments
from rsa_sim.running.spec import sampled_episode
from rsa_sim.running.worlds import EnvWorld

_HORIZON = 1000  # For an env with no step limit.
_MILD = {
    "obs.noise": (0, 0.01),
    "obs.delay": [0, 1],
    "action.delay": [0, 1],
    "action.noise": (0, 0.05),
    "action.random": (0, 0.05),
    "physics.mass": (0.95, 1.05),
    "physics.friction": (0.9, 1.1),
    "physics.push": (0, 0.1),
}
_ENDINGS = {"terminated": "has_terminated", "truncated": "was_truncated"}


def init(
    env: str,
    agent: str,
    *,
    episodes: int,
    seed: int = 0,
    horizon: int | None = None,
    normalize: PathLike | None = None,
    sample: bool | None = None,
) -> Draft:
    """It watches the first episodes of a simulation with the same arguments. `env` is as --env."""
    given = EnvRecipe(env, may_import=True)
    with arguments.restoring_callers_state():
        if horizon is None and not _has_limit(given):
            horizon = _HORIZON
        runner = arguments.runner_for(
            env,
            agent,
            rules="G true",
            seed=seed,
            horizon=horizon,
            normalize=normalize,
            sample=sample,
            command=arguments.Command(env=env),
        )
        arguments.get_ready(runner, None, episodes)
        world = runner.world
        assert isinstance(world, EnvWorld)
        watching = runner.world = WatchedWorld(world.recipe)
        played = Episodes([], [])
        with closing(runner), progress("episodes", episodes, at_once=True) as advance:
            for number in range(episodes):
                trace = runner.run(sampled_episode(number, seed, runner.vary))
                played.lengths.append(len(trace) - 1)
                played.have_terminated.append(trace.ended == "terminated")
                advance(1)
        with world.make() as made:
            with users_code("the env"):
                made.reset(seed=seed)
            signals = signals_of(made, watching.watched)
            rules = first_rules(signals, played)
            asked = questions(signals, played)
            if not all(signal.source for signal in signals):
                rules, asked = _with_defined_endings(signals, rules, asked)
            _refuse_changed_values(made, signals, rules)
            dt = Clock(made).dt()
            vary = {name: _MILD[name] for name in fitting(made) if name in _MILD}
    env_id = given.registered_as()
    usual = redacted(world.recipe.usual_arguments())
    return Draft(
        env_id=env_id,
        needs_import=":" in env and not (env_id and module_of(env_id) == env.partition(":")[0]),
        horizon=horizon,
        dt=dt,
        lengths=played.lengths,
        terminated=sum(played.have_terminated),
        signals=signals,
        rules=rules,
        questions=asked,
        vary=vary,
        arguments={name: v for name, v in usual.items() if isinstance(v, int | float)},
    )


def _has_limit(recipe: EnvRecipe) -> bool:
    with closing(recipe.make()) as env:
        return bool(step_limit(env) or limits_itself(env) or hasattr(env.unwrapped, "max_steps"))


def _with_defined_endings(signals: list[Signal], *groups: list[FirstRule]) -> list[list[FirstRule]]:
    """Beside an env's own labels, which are not declared, an ending would be read as one more."""
    own = {signal.name for signal in signals}
    names = {ending: name + "_" * (name in own) for ending, name in _ENDINGS.items()}
    signals += [Signal(name, ending, np.empty(0), is_flag=True) for ending, name in names.items()]
    ending = re.compile(rf"(?<![\w-])({'|'.join(names)})(?![\w-])")
    return [
        [r._replace(formula=ending.sub(lambda found: names[found[0]], r.formula)) for r in group]
        for group in groups
    ]


def _refuse_changed_values(env: Env, signals: list[Signal], rules: list[FirstRule]) -> None:
    """Say now what `simulate` would say of a wrapper that changes what the rules read."""
    define = {s.name: s.source for s in signals if s.source and s.is_defined}
    Recorder(env, sources_for(env, None, prepare({r.name: r.formula for r in rules}, define)))
