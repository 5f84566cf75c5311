"""Optimal policies: value iteration for return, and finite-horizon plans that put rules first."""

import numpy as np
from numpy.typing import NDArray

from rsa_sim.errors import RsaError
from rsa_sim.logic.formula import Formula
from rsa_sim.models.dynamics import Dynamics, Values
from rsa_sim.models.product import Product

# Chances that differ by less than this share are rounding, and count as a tie.
_TIE = 1e-12
_MOST_SWEEPS = 100_000
_PLAN_BYTES_PER_STATE = 500


def action_values(model: Dynamics, allowed: NDArray[np.bool_], discount: float) -> Values:
    """Each choice's best discounted return if only `allowed` ones follow, by value iteration."""
    at_end = values = np.zeros(len(model.labels))
    for _ in range(_MOST_SWEEPS):
        of_choices: Values = model.mean_reward + discount * (model.matrix @ values)
        on_offer = np.where(allowed, of_choices, -np.inf)
        values, before = model.per_state(np.maximum, on_offer, at_end), values
        if np.allclose(values, before, rtol=1e-11, atol=0):
            return of_choices
    raise RsaError(f"value iteration does not settle with discount {discount}; choose a lower one")


class Plan:
    """The policy over `allowed` choices that maximises a formula's probability, and then return."""

    def __init__(
        self,
        model: Dynamics,
        allowed: NDArray[np.bool_],
        formula: Formula,
        horizon: int,
        max_states: int,
    ) -> None:
        self.horizon = horizon
        self._model = model
        self.product = Product(model, formula, horizon, max_states, past_verdicts=True)
        dynamics = self.product.dynamics
        holds = self.product.holds
        nothing = np.zeros(len(holds))
        masked = np.flatnonzero(~allowed[self.product.choice])
        chance = holds
        earned = nothing
        stored = 0
        small = np.min_scalar_type(int(np.diff(dynamics.first_choice).max()))
        # Which of its choices each state takes, from the last action to the first.
        self._ranks: list[NDArray[np.integer]] = []
        for _ in range(horizon):
            chances = dynamics.matrix @ chance
            chances[masked] = -1
            earnings = dynamics.mean_reward + dynamics.matrix @ earned
            chosen = dynamics.first_best(
                np.where(dynamics.near_best(chances, _TIE), earnings, -np.inf)
            )
            states = dynamics.choice_state[chosen]
            chance = holds.copy()
            earned = nothing.copy()
            ranks = np.zeros(len(holds), small)
            chance[states] = chances[chosen]
            earned[states] = earnings[chosen]
            ranks[states] = chosen - dynamics.first_choice[states]
            if self._ranks and np.array_equal(ranks, self._ranks[-1]):
                ranks = self._ranks[-1]
            elif (stored := stored + ranks.nbytes) > max_states * _PLAN_BYTES_PER_STATE:
                raise RsaError(
                    f"a plan for {horizon:,} actions in {len(holds):,} states is past the limit; "
                    "shorten the horizon, or raise --max-states"
                )
            self._ranks.append(ranks)
        self.probability = min(float(dynamics.initial @ chance), 1.0)

    def choice(self, state: int, taken: int) -> int:
        """The product's choice in one of its states, after `taken` actions."""
        return int(self.product.dynamics.first_choice[state] + self._ranks[-1 - taken][state])

    def weights(self, taken: int) -> Values:
        dynamics = self.product.dynamics
        weights = np.zeros(len(dynamics.action))
        weights[(dynamics.first_choice[:-1] + self._ranks[-1 - taken])[~dynamics.ended]] = 1
        return weights

    def check_fits(self, model: Dynamics, horizon: int) -> None:
        if model is not self._model and model.fingerprint() != self._model.fingerprint():
            raise RsaError("the agent made its plan for another model")
        if horizon > self.horizon:
            raise RsaError(f"the agent made its plan for {self.horizon} actions, not {horizon}")
