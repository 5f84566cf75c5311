"""The exact chance that a rule holds, by backward induction on the product."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from rsa_sim import limits
from rsa_sim.errors import RsaError, whole_number
from rsa_sim.models.dynamics import Values
from rsa_sim.models.policies import Policy
from rsa_sim.models.product import Product

DEFAULT_HORIZON = 100


def checked_horizon(horizon: Any, least: int = 0) -> int:
    number = whole_number(horizon, "horizon", least=least)
    if number > limits.HORIZON:
        raise RsaError(f"the horizon is {number:,} actions, and the limit is {limits.HORIZON:,}")
    return number


def backwards(product: Product, policy: Policy) -> Iterator[tuple[int, Values, Values]]:
    """From the last step to the first: the step, and the chance from each choice and state."""
    dynamics = product.dynamics
    play = policy.play
    values = product.holds
    yield product.horizon, np.empty(0), values
    given = weights = np.empty(0)
    for step in reversed(range(product.horizon)):
        of_choices = dynamics.matrix @ values
        if isinstance(play, str):
            combine = np.maximum if play == "best" else np.minimum
            values = dynamics.per_state(combine, of_choices, product.holds)
        else:
            if (now := play(step)) is not given:
                given = now
                weights = now[product.choice]
            values = dynamics.per_state(np.add, of_choices * weights, product.holds)
        yield step, of_choices, values


def chance(product: Product, policy: Policy) -> float:
    values = deque(backwards(product, policy), maxlen=1)[0][2]
    return min(float(product.dynamics.initial @ values), 1.0)


def can_end(product: Product, holding: bool) -> bool:
    """Whether some episode ends with the rule `holding` or not, even if its chance underflows."""
    dynamics = product.dynamics
    at_end = possible = (product.holds == holding).astype(float)
    for _ in range(product.horizon):
        before = possible
        possible = dynamics.per_state(np.maximum, np.sign(dynamics.matrix @ possible), at_end)
        if np.array_equal(possible, before):
            break
    return bool(possible[dynamics.starts].any())
