"""`diagnose`: chooses a region on half of the traces, and tests it on the other half."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import isnan
from operator import attrgetter
from typing import Any

import numpy as np

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.engine.selection import Given, select
from rsa_sim.engine.tally.auditing import pieces_of, summarise
from rsa_sim.engine.tally.batch import FAILURES, Piece
from rsa_sim.engine.tally.features import WIDEST_VECTOR, Feature, FeatureTable, Positions
from rsa_sim.engine.tally.regions import Flags, RegionSearch, inside
from rsa_sim.engine.tally.rows import INTERRUPTED
from rsa_sim.engine.tally.statistics import ALPHA, Count, clustered, fisher_greater, holm
from rsa_sim.engine.tally.summary import Summary, totals_of
from rsa_sim.engine.tally.tally import details_of
from rsa_sim.engine.trace import TraceLike
from rsa_sim.errors import counted, listed, warn, whole_number
from rsa_sim.report.answers.diagnosis import Diagnosis, Evidence, Points, RuleDiagnosis, Share

_MOST_POINTS = 2000


def diagnose(
    rules: Rules | None,
    traces: Iterable[TraceLike] | Mapping[str, TraceLike],
    *,
    define: Define | None = None,
    seed: int = 0,
) -> Diagnosis:
    """Find the conditions and first-step values under which each rule fails most often.

    A region is chosen on a random half of the traces, and reported only if the other half
    confirms it. It is an association, and no proof of a cause.

    Args:
        rules: As for `audit`. With None, the episodes of a log have their own.
        traces: As for `audit`. See also `read_traces`.
        define: Names for expressions and conditions, as in `assess`.
        seed: It decides the halves.

    >>> from rsa_sim import Trace
    >>> winds = 20 * [2, 4, 8, 12]
    >>> traces = [Trace([{"crash": wind > 10}], conditions={"wind": wind}) for wind in winds]
    >>> diagnose({"safe": "G !crash"}, traces)["safe"].where
    [Bound(name='wind', relation='>', value=10.0)]
    """
    return diagnosis_of(pieces_of(traces), select(rules, define), seed)


def diagnosis_of(pieces: Iterable[Piece], rules: Given, seed: int) -> Diagnosis:
    draw, table = np.random.default_rng(whole_number(seed, "seed", least=0)), FeatureTable()
    summary = summarise(pieces, rules, describe=attrgetter("trace"), on_batch=table.add)
    features, groups, repeats = table.features(), table.groups(), table.repeats()
    distinct, group_of = np.unique(groups, return_inverse=True)
    is_choosing = (draw.permutation(len(distinct)) < len(distinct) // 2)[group_of]
    found, points, tests = {}, {}, {}
    repeat_fails = np.zeros(len(repeats), bool)
    for name, tally in summary.items():
        codes = table.codes(details_of(tally).rule)
        repeat_fails |= np.isin(codes[repeats], FAILURES)
        codes[repeats] = INTERRUPTED
        counts, failed = codes != INTERRUPTED, np.isin(codes, FAILURES)
        found[name] = RuleDiagnosis(int(counts.sum()), int(failed.sum()))
        if failed.any():
            choosing, testing = (np.flatnonzero(counts & h) for h in (is_choosing, ~is_choosing))
            bounds = RegionSearch(_at(features, choosing), failed[choosing]).best()
            used = _at([f for f in features if any(f.name == b.name for b in bounds)], testing)
            within = inside(bounds, used) if bounds else np.zeros(len(testing), bool)
            tests[name] = replace(
                _tested(found[name], within, failed[testing], groups[testing]), where=bounds
            )
            points[name] = _points(table.names, testing, used, failed[testing], within)
    for name, p in zip(tests, holm([test.p or 0 for test in tests.values()]), strict=True):
        if p < ALPHA:
            found[name] = replace(tests[name], p=p)
        else:
            del points[name]
    warnings = _warn(summary, table, len(repeats), int(repeat_fails.sum()))
    return Diagnosis(found, warnings, Evidence(summary, len(features), points))


def _at(features: list[Feature], rows: Positions) -> dict[str, Feature]:
    return {feature.name: feature.at(rows) for feature in features}


def _tested(found: RuleDiagnosis, within: Flags, failed: Flags, groups: Positions) -> RuleDiagnosis:
    """With the counts inside and outside, and the uncorrected p."""
    inner, outer = (Count(int(failed[side].sum()), int(side.sum())) for side in (within, ~within))
    p = fisher_greater(inner, outer) if inner.total and outer.total else 1.0
    if p < ALPHA and len(np.unique(groups)) < len(groups):
        # The traces of a group share their luck, which Fisher's test would take for evidence.
        p = max(p, clustered(within, failed, groups))
    return replace(found, p=p, inside=Share(*inner[::-1]), outside=Share(*outer[::-1]))


def _points(
    names: list[str], rows: Positions, features: dict[str, Feature], failed: Flags, within: Flags
) -> Points:
    count = min(len(rows), _MOST_POINTS)
    # Drawn at random, as every nth trace could follow the turns that conditions take.
    shown = np.sort(np.random.default_rng(0).choice(len(rows), count, replace=False))

    def cells(feature: Feature) -> list[Any]:
        values, levels = feature.values[shown].tolist(), feature.levels
        return [None if isnan(v) else levels[int(v)] if levels else v for v in values]

    values = {name: cells(feature) for name, feature in features.items()}
    shown_names = [names[row] for row in rows[shown]]
    return Points(shown_names, values, failed[shown].tolist(), within[shown].tolist())


def _warn(summary: Summary, table: FeatureTable, repeats: int, failing: int) -> list[str]:
    """Give the warnings about regions, and return them with those of the audit."""
    totals, own = totals_of(summary), []
    if repeats:
        own.append(
            f"left out {counted(repeats, 'trace')} with the reset seed and the conditions of an "
            f"earlier one{f', and a rule fails on {failing:,} of those' * bool(failing)}; "
            "diagnose one agent at a time, and give each of its runs its own --seed"
        )
    elif totals.repeated:
        own.append(totals.repeated)
    if totals.searched:
        own.append(
            f"a search chose {counted(totals.searched, 'episode')}, so they are no fair sample "
            "and a region may only show where it looked; diagnose the episodes of simulate"
        )
    if table.too_wide:
        own.append(
            f"a vector of more than {WIDEST_VECTOR:,} numbers gives no features: "
            + listed(sorted(table.too_wide))
        )
    for warning in own:
        warn(warning)
    return list(dict.fromkeys([*totals.report_warnings(), *own]))
