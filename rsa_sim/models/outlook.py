"""How a rule's probability changed at each step of an episode, by the action and by chance."""

from collections.abc import Hashable
from typing import NamedTuple

from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, brief
from rsa_sim.logic.formula import Formula
from rsa_sim.models.policies import Policy
from rsa_sim.models.probability import backwards
from rsa_sim.models.product import Product
from rsa_sim.models.structure import Structure


class Prospect(NamedTuple):
    """The chance at one step that the rule will hold: under the `agent`, and at `best`.

    `action` led to this step. Since the step before, `best` changed by `choice`, which is what
    that action gave up and never positive, plus `chance`, which is what luck did.
    """

    step: int
    action: Hashable | None
    agent: float | None
    best: float
    choice: float
    chance: float


def outlook(
    model: Structure,
    formula: Formula,
    trace: Trace,
    policy: Policy | None,
    horizon: int,
    max_states: int,
) -> list[Prospect]:
    path, ranks = _followed(model, trace)
    if len(ranks) > horizon:
        raise RsaError(f"the episode has {len(ranks)} actions, more than the horizon of {horizon}")

    def along(policy: Policy) -> tuple[list[float], list[float]]:
        """The chance at each step, and after each action before luck has had its say."""
        product = Product(policy.dynamics, formula, horizon, max_states)
        pairs = product.lift(policy.memory.lift(path) if policy.memory else path)
        # The product stops at a verdict, which then stands.
        at_step = [float(product.holds[pairs[-1]])] * len(path)
        after_action = at_step[1:]
        for step, of_choices, of_states in backwards(product, policy):
            if step < len(pairs):
                at_step[step] = min(float(of_states[pairs[step]]), 1.0)
            if step < len(pairs) - 1:
                choice = product.dynamics.choices(pairs[step])[ranks[step]]
                after_action[step] = min(float(of_choices[choice]), 1.0)
        return at_step, after_action

    best, chosen = along(Policy(model.dynamics, "best"))
    agent = along(policy)[0] if policy else [None] * len(path)
    prospects = [Prospect(trace.start, None, agent[0], best[0], 0.0, 0.0)]
    for t, action in enumerate(trace.actions or (), 1):
        parts = chosen[t - 1] - best[t - 1], best[t] - chosen[t - 1]
        prospects.append(Prospect(trace.start + t, action, agent[t], best[t], *parts))
    return prospects


def _followed(model: Structure, trace: Trace) -> tuple[list[int], list[int]]:
    """The episode's states in the model, and which of its choices each one took."""
    states = getattr(trace, "states", None)
    actions = getattr(trace, "actions", None)
    if states is None or actions is None or not len(states) == len(trace) == len(actions) + 1:
        raise RsaError("an outlook needs a trace with its states and actions, as rollout gives")
    dynamics = model.dynamics
    path: list[int] = []
    ranks = []
    options = dynamics.starts
    for t, (state, labels) in enumerate(zip(states, trace, strict=True)):
        if t:
            choices = dynamics.choices(path[-1])
            offered = [model.actions[dynamics.action[choice]] for choice in choices]
            if actions[t - 1] not in offered:
                raise RsaError(
                    f"step {t}: state {brief(states[t - 1])} has no action {brief(actions[t - 1])}"
                )
            ranks.append(offered.index(actions[t - 1]))
            options = dynamics.target[dynamics.edges(choices[ranks[-1]])].tolist()
        # An episode of a Gymnasium env names observations, which several states can share.
        named = [n for n in options if model.states[n] == state]
        if not named and model.from_env and not isinstance(state, tuple):
            named = [n for n in options if model.observations[n] == state]
        fitting = [n for n in named if dynamics.labels[n] == labels]
        if not fitting:
            raise RsaError(
                f"step {t}: the model cannot be in {brief(state)} with the labels {sorted(labels)}"
            )
        is_end = t == len(actions) and trace.ended == "terminated"
        path.append(min(fitting, key=lambda n: dynamics.ended[n] != is_end))
    return path, ranks
