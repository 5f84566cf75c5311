"""When a run that goes on until it is decided looks at its counts, and how strictly."""

from collections.abc import Sequence
from math import ceil, log

from rsa_sim.statistics.intervals import ALPHA

_FIRST_LOOK = 50


def looks_up_to(most: int, turn: int = 1) -> list[int]:
    """The numbers of episodes at which to look: 50, 100, 200 and so on, and `most`.

    Args:
        most: The most episodes to run.
        turn: The number of combinations of the varied lists. Each look is rounded up to a
            multiple of it, so that they have equal shares.
    """
    doublings = (_FIRST_LOOK << n for n in range(most.bit_length()))
    return sorted({ceil(min(look, most) / turn) * turn for look in doublings})


def alpha_of_each(looks: Sequence[int]) -> float:
    """The `alpha` of each look's interval, so that all of them together err in at most 5%."""
    return ALPHA / len(looks)


def fewest_to_pass(required: float, alpha: float) -> int:
    """How many episodes with no failure it takes for the interval to reach a rate below 1."""
    return ceil(log(alpha / 2) / log(required))
