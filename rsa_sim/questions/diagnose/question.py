"""`diagnose`: chooses a region on half of the traces, and tests it on the other half."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.engine.selection import Given
from rsa_sim.engine.trace import TraceLike
from rsa_sim.errors import counted, listed, warn, whole_number
from rsa_sim.questions.audit.auditor import Watcher
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.codes import FAILURES, Code
from rsa_sim.questions.audit.question import audit
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rows import Positions
from rsa_sim.questions.audit.rule_tally import details_of
from rsa_sim.questions.diagnose.failures import FailureSample
from rsa_sim.questions.diagnose.features import WIDEST_VECTOR, Feature, FeatureTable
from rsa_sim.questions.diagnose.regions import Flags, best_region, inside
from rsa_sim.questions.diagnose.result import Diagnosis, Evidence, Points, RuleDiagnosis, Share
from rsa_sim.questions.diagnose.run_features import run_feature_ps
from rsa_sim.statistics.intervals import ALPHA
from rsa_sim.statistics.moments import Moments, clearly_differ
from rsa_sim.statistics.significance import clustered, fisher_greater, holm, nearer_counts

_MOST_POINTS = 2000  # Failures come first, and a few others are drawn in any case.
_FEWEST_HOLDING = 500


def diagnose(
    rules: Rules | Given,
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
    seed = whole_number(seed, "seed", least=0)
    table = FeatureTable()
    sample = FailureSample()

    def add(batch: Batch) -> None:
        table.add(batch)
        sample.add(batch)

    summary = audit(rules, traces, define=define, watcher=Watcher(attrgetter("trace"), add))
    failures = sample.traces()
    halves = _Halves(table, seed, failures)
    repeats = table.repeats()
    repeat_fails = np.zeros(len(repeats), bool)
    found = {}
    failing = {}
    for name, tally in summary.items():
        codes = table.codes(details_of(tally).rule)
        repeat_fails |= np.isin(codes[repeats], FAILURES)
        codes[repeats] = Code.INTERRUPTED
        counts = codes < Code.INTERRUPTED
        failed = np.isin(codes, FAILURES)
        found[name] = RuleDiagnosis(int(counts.sum()), int(failed.sum()), undecided=tally.undecided)
        if failed.any():
            failing[name] = counts, failed
    trials = {name: halves.trial(found[name], *failing[name], len(failing)) for name in failing}
    evidence = Evidence(summary, len(halves.features), {}, failures, list(halves.set_aside))
    for name, p in zip(trials, holm([trial.p for trial in trials.values()]), strict=True):
        if p < ALPHA:
            found[name] = replace(trials[name].found, p=p)
            evidence.points[name] = trials[name].points
    warnings = _warn(summary, table, len(repeats), int(repeat_fails.sum()))
    return Diagnosis(found, warnings, evidence)


class _Trial(NamedTuple):
    """One rule's region on the testing half. Its `p` does not yet allow for the other rules."""

    found: RuleDiagnosis
    p: float
    points: Points


class _Halves:
    """The traces in two halves, of which one chooses a region and the other tests it."""

    def __init__(self, table: FeatureTable, seed: int, kept: Collection[int]) -> None:
        """`kept` has the positions of the failures whose traces are at hand."""
        self.features = table.features()
        self.set_aside: dict[str, None] = {}  # Features of whole runs that showed no effect.
        self._names = table.names
        self._is_kept = np.isin(np.arange(len(table.names)), list(kept))
        self._groups = table.groups()
        self._draws = table.draws()
        self._divisions = [runs for runs in table.divisions() if runs.min() < runs.max()]
        self._returns = np.array(table.returns, float)  # NaN where a trace has none.
        self._lengths = np.array(table.lengths, float)
        distinct, group_of = np.unique(self._groups, return_inverse=True)
        order = np.random.default_rng(seed).permutation(len(distinct))
        self._is_choosing = (order < len(distinct) // 2)[group_of]

    def trial(self, found: RuleDiagnosis, counts: Flags, failed: Flags, rules: int) -> _Trial:
        """For a rule that is one of so many `rules` that fail."""
        run_ps, divisions = self._run_feature_ps(np.flatnonzero(counts), failed)
        # Each division into runs is a further chance of a false region, so all share the 5%.
        chances = 1 + divisions
        idle = [name for name, p in run_ps.items() if p * chances * rules >= ALPHA]
        self.set_aside.update(dict.fromkeys(idle))
        features = [feature for feature in self.features if feature.name not in idle]
        choosing = np.flatnonzero(counts & self._is_choosing)
        bounds, has_failures = best_region(_at(features, choosing), failed[choosing])

        rows = np.flatnonzero(counts & ~self._is_choosing)
        used = _at([f for f in features if any(f.name == b.name for b in bounds)], rows)
        within = inside(bounds, used) if bounds else np.zeros(len(rows), bool)
        p = self._p(rows, within, failed[rows] == has_failures)
        p = max([p, *(run_ps.get(name, 0) for name in used)])
        inner = rows[within]
        outer = rows[~within]
        returns = Moments.of(self._returns[inner]), Moments.of(self._returns[outer])
        lengths = Moments.of(self._lengths[inner]), Moments.of(self._lengths[outer])
        found = replace(
            found,
            where=bounds,
            outcome="fails" if has_failures else "holds",
            inside=Share(len(inner), int(failed[inner].sum())),
            outside=Share(len(outer), int(failed[outer].sum())),
            mean_return=(returns[0].mean, returns[1].mean),
            mean_length=(lengths[0].centre, lengths[1].centre),
            lengths_differ=clearly_differ(*lengths),
        )
        return _Trial(found, min(1, p * chances), self._points(rows, used, failed[rows], within))

    def _run_feature_ps(self, rows: Positions, failed: Flags) -> tuple[dict[str, float], int]:
        if not self._divisions:
            return {}, 0
        features = [feature.at(rows) for feature in self.features]
        divisions = [runs[rows] for runs in self._divisions]
        return run_feature_ps(features, divisions, self._draws[rows], failed[rows])

    def _p(self, rows: Positions, within: Flags, hits: Flags) -> float:
        """The one-sided p for more hits within the region than outside it."""
        if not within.any() or within.all():
            return 1.0
        draws = self._draws[rows]
        inner, outer = nearer_counts(
            float(hits[within].mean()),
            len(np.unique(draws[within])),
            float(hits[~within].mean()),
            len(np.unique(draws[~within])),
        )
        p = fisher_greater(inner, outer)
        groups = self._groups[rows]
        if p < ALPHA and len(np.unique(groups)) < len(groups):
            # The traces of a group share their luck, which Fisher's test would take for evidence.
            p = max(p, clustered(within, hits, groups))
        return p

    def _points(
        self, rows: Positions, features: dict[str, Feature], failed: Flags, within: Flags
    ) -> Points:
        is_kept = self._is_kept[rows]
        # Drawn at random, as every nth trace could follow the turns that conditions take.
        order = np.random.default_rng(0).permutation(len(rows))
        order = order[np.argsort(~is_kept[order], kind="stable")]
        failing = order[failed[order]][:_MOST_POINTS]
        holding = order[~failed[order]][: max(_FEWEST_HOLDING, _MOST_POINTS - len(failing))]
        shown = np.sort(np.concatenate([failing, holding]))
        shown = shown[np.argsort(~(is_kept & failed)[shown], kind="stable")]
        values = {name: feature.at(shown).cells() for name, feature in features.items()}
        positions = rows[shown].tolist()
        names = [self._names[row] for row in positions]
        return Points(positions, names, values, failed[shown].tolist(), within[shown].tolist())


def _at(features: list[Feature], rows: Positions) -> dict[str, Feature]:
    return {feature.name: feature.at(rows) for feature in features}


def _warn(summary: Summary, table: FeatureTable, repeats: int, failing: int) -> list[str]:
    """Give the warnings about regions, and return them with those of the audit."""
    totals = totals_of(summary)
    own = []
    if repeats:
        own.append(
            f"left out {counted(repeats, 'trace')} with the reset seed and the conditions of an "
            f"earlier one{f', and a rule fails on {failing:,} of those' * bool(failing)}; "
            "diagnose one agent at a time, and give each of its runs its own --seed"
        )
    elif totals.repeated:
        own.append(totals.repeated)
    if totals.searched:
        own.append(f"left out {counted(totals.searched, 'episode')} that a search chose")
    if table.too_wide:
        own.append(
            f"a vector of more than {WIDEST_VECTOR:,} numbers gives no features: "
            + listed(sorted(table.too_wide))
        )
    for warning in own:
        warn(warning)
    return list(dict.fromkeys([*totals.report_warnings(), *own]))
