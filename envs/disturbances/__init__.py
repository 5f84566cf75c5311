"""Noise, delays and changed physics: conditions that any env can be put under."""

from rsa_sim.envs.disturbances.episode import (
    Disturbances,
    fitting,
    those_that_fit,
    usual_level,
    usual_value,
)

__all__ = ["Disturbances", "fitting", "those_that_fit", "usual_level", "usual_value"]
