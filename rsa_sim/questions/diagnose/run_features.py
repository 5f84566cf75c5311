"""Features that are constant within each file or agent, for which each of those counts once.

Ten training runs are ten observations of a learning rate, however many episodes each has. Both
halves of a diagnosis have episodes of the same runs, so the second half cannot test such a feature.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rsa_sim.engine.signals import Values
from rsa_sim.questions.audit.rows import Positions
from rsa_sim.questions.diagnose.features import Feature
from rsa_sim.questions.diagnose.regions import Flags
from rsa_sim.statistics.significance import strongest_split

_MOST_SPLITS = 16  # No more are tried for one feature.


@dataclass
class _Runs:
    """One way to divide the traces into runs, with the features that are constant within each."""

    run_of: Positions
    firsts: Positions  # The first trace of each run.
    features: list[Feature] = field(default_factory=list)


def run_feature_ps(
    features: Sequence[Feature], divisions: Sequence[Positions], draws: Positions, failed: Flags
) -> tuple[dict[str, float], int]:
    """Test whether the runs' failure rates go with each feature that is constant within runs.

    Args:
        features: Those of the traces that count.
        divisions: For each way to divide these traces into runs, each trace's run.
        draws: Each trace's episode, which the agents of a PettingZoo env share.
        failed: Whether each trace fails the rule.

    Returns:
        The p of each such feature, and the number of divisions that had one. A p allows for the
        other features of its division.
    """
    episodes = len(np.unique(draws))
    candidates = []
    for division in divisions:
        _, firsts, run_of = np.unique(division, return_index=True, return_inverse=True)
        if 1 < len(firsts) < episodes:
            candidates.append(_Runs(run_of, firsts))
    candidates.sort(key=lambda runs: len(runs.firsts))  # The fewest runs are the safest.
    for feature in features:
        for runs in candidates:
            if _is_constant(feature.values, runs):
                runs.features.append(feature)
                break
    used = [runs for runs in candidates if runs.features]
    return {name: p for runs in used for name, p in _tested(runs, failed).items()}, len(used)


def _is_constant(values: Values, runs: _Runs) -> bool:
    return np.array_equal(values, values[runs.firsts][runs.run_of], equal_nan=True)


def _tested(runs: _Runs, failed: Flags) -> dict[str, float]:
    rates = np.bincount(runs.run_of, failed) / np.bincount(runs.run_of)
    splits = [_splits(feature.at(runs.firsts)) for feature in runs.features]
    ps = strongest_split(np.hstack(splits), rates)
    ends = np.cumsum([part.shape[1] for part in splits])
    return {
        feature.name: float(part.min(initial=1))
        for feature, part in zip(runs.features, np.split(ps, ends[:-1]), strict=True)
    }


def _splits(feature: Feature) -> Flags:
    """A column for each bound that is tried, which marks the runs within it."""
    values = feature.values[:, None]
    known, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if feature.levels:
        commonest = known[np.argsort(-counts, kind="stable")[:_MOST_SPLITS]]
        return np.asarray(values == commonest)
    return np.asarray(values >= known[:: len(known) // _MOST_SPLITS + 1])
