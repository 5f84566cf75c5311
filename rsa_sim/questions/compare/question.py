"""`compare`: whether a candidate keeps each rule more or less often than a baseline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from rsa_sim import limits
from rsa_sim.errors import RsaError, RsaWarning, brief, counted, listed, shorten, warn
from rsa_sim.questions.audit.examples import EXAMPLES
from rsa_sim.questions.audit.merging import Totals
from rsa_sim.questions.audit.result import Summary, rows_of, totals_of
from rsa_sim.questions.audit.rule_tally import (
    COUNT_FIELDS,
    Tally,
    details_of,
    judged_count,
    why_none_counts,
)
from rsa_sim.questions.audit.settings import Settings
from rsa_sim.questions.compare import likeness
from rsa_sim.questions.compare.designs import AcrossRuns, Independent, Paired, Pairing
from rsa_sim.questions.compare.result import (
    SIDES,
    Comparison,
    Pair,
    PairedEpisode,
    Run,
    Sides,
    sides_of,
)
from rsa_sim.statistics.intervals import ALPHA
from rsa_sim.statistics.moments import Moments
from rsa_sim.statistics.significance import least_permutation_p

_MOST_CAUSES = 10
_MOST_DIFFERENCES = 6
_SAME_RULES = "audit both under the same rules and definitions"


def compare(
    baseline: Summary | Sequence[Summary],
    candidate: Summary | Sequence[Summary],
    *,
    unlike: bool = False,
) -> Comparison:
    """Find the rules that a candidate keeps more or less often than a baseline, beyond chance.

    Both are results of `audit` or `simulate`, under the same rules. If they kept their episodes,
    and those have the same seeds and conditions, they are compared in pairs. Otherwise the two
    are taken to be independent. To compare training methods, give two lists of summaries, with
    one for each training run.

    Args:
        baseline: The old policy's summary, or one for each of its runs.
        candidate: The same for the new policy.
        unlike: Go ahead though the sides are known to differ in their env, wrappers, step limit,
            arguments or conditions, or one pools several agents. That is otherwise an error.

    >>> from rsa_sim import audit
    >>> rules, good, bad = {"safe": "G !crash"}, [{"drive"}], [{"crash"}]
    >>> old, new = audit(rules, 36 * [good] + 4 * [bad]), audit(rules, 19 * [good] + 21 * [bad])
    >>> comparison = compare(old, new)
    >>> comparison.worse, round(comparison["safe"].difference, 3)
    (['safe'], -0.425)
    """
    if isinstance(baseline, list | tuple) and isinstance(candidate, list | tuple):
        comparison = _compare_runs(baseline, candidate, unlike)
    else:
        old = _checked("baseline", baseline)
        new = _checked("candidate", candidate)
        comparison = _compare_episodes(old, new, unlike)
    for warning in sides_of(comparison).warnings:
        warn(warning)
    return comparison


def _compare_episodes(baseline: Summary, candidate: Summary, unlike: bool) -> Comparison:
    _check_same_rules(baseline, candidate)
    differences = _differences([baseline], [candidate], unlike)
    warnings = [*_sample_warnings("baseline", baseline), *_sample_warnings("candidate", candidate)]
    old = rows_of(baseline)
    new = rows_of(candidate)
    design_for = Pairing(old, new).design if old and new else Independent
    designs = {name: design_for(tally, candidate[name]) for name, tally in baseline.items()}
    changed = {}
    for name, design in designs.items():
        if isinstance(design, Paired):
            changed[name] = tuple(
                [
                    Pair(_episode(baseline, name, before), _episode(candidate, name, after))
                    for before, after in positions[:EXAMPLES].tolist()
                ]
                for positions in (design.lost, design.gained)
            )
            left = [judged_count(side[name]) - design.pairs for side in (baseline, candidate)]
            if any(left):
                warnings.append(
                    f"only the {counted(design.pairs, 'pair')} of traces with one seed and the "
                    f"same conditions are compared, which leaves out {left[0]:,} of the baseline "
                    f"and {left[1]:,} of the candidate"
                )
    sides = Sides(
        baseline,
        candidate,
        warnings=[*dict.fromkeys(warnings)],
        changed=changed,
        runs={},
        returns=(totals_of(baseline).return_moments, totals_of(candidate).return_moments),
        lengths=(totals_of(baseline).length_moments, totals_of(candidate).length_moments),
        unlike=differences,
    )
    return Comparison(sides, designs)


def _differences(
    baseline: Sequence[Summary], candidate: Sequence[Summary], are_allowed: bool
) -> list[str]:
    """Where the sides were run under different settings, which is an error unless allowed."""
    settings = Settings(), Settings()
    for merged, runs in zip(settings, (baseline, candidate), strict=True):
        for run in runs:
            merged.merge(totals_of(run).settings)
    found = likeness.differences(*settings)
    pooled = [*_pooled_agents("baseline", baseline), *_pooled_agents("candidate", candidate)]
    if pooled and not are_allowed:
        raise RsaError(
            f"{pooled[0]}, so its rates are those of no one policy. Simulate each into a log of "
            "its own, take an agent's latest version with --last N, or pool them with --unlike"
        )
    found += pooled
    if len(found) > _MOST_DIFFERENCES:
        rest = len(found) - _MOST_DIFFERENCES + 1
        found[_MOST_DIFFERENCES - 1 :] = [f"{rest:,} more settings differ"]
    if found and not are_allowed:
        raise RsaError(
            f"the sides are not alike, so a change may not be due to the policy: {'; '.join(found)}"
            ". Run both under the same settings, or compare them anyway with --unlike"
        )
    return found


def _pooled_agents(side: str, runs: Sequence[Summary]) -> Iterator[str]:
    """A wrapper's log names no agent, so a policy that changes in training is one."""
    for number, run in enumerate(runs, 1):
        agents = [agent or "one with no name" for agent in totals_of(run).agents]
        if len(agents) > 1:
            place = f"{side}'s {_run_name(number, run)}" if len(runs) > 1 else side
            yield f"the {place} has episodes of {len(agents):,} agents ({listed(agents, 4)})"


def _episode(summary: Summary, rule: str, position: int) -> PairedEpisode:
    totals = totals_of(summary)
    details = details_of(summary[rule])
    kept = dict([*enumerate(totals.first), *details.failures.all(), *details.worst])
    assert totals.rows
    row = totals.rows.episodes[position]
    return PairedEpisode(position, row.name, row.seed, row.conditions, kept.get(position))


def _compare_runs(
    baseline: Sequence[Summary], candidate: Sequence[Summary], unlike: bool
) -> Comparison:
    warnings: list[str] = []
    names = []
    for side, runs in zip(SIDES, (baseline, candidate), strict=True):
        check_run_count(side, len(runs))
        names.append([_run_name(number, run) for number, run in enumerate(runs, 1)])
        for name, run in zip(names[-1], runs, strict=True):
            _checked(f"{side}'s {name}", run)
            _check_same_rules(baseline[0], run, (f"baseline's {names[0][0]}", f"{side}'s {name}"))
            warnings += _sample_warnings(f"{side}'s {name}", run)
            if totals_of(run).repeated:  # The test is over runs, so it stays valid.
                warnings.append(f"{side}'s {name}: {totals_of(run).repeated}")
    differences = _differences(baseline, candidate, unlike)
    sizes = (len(baseline), len(candidate))
    rules = len(baseline[0])
    if sizes[0] != sizes[1]:
        warnings.append(
            f"the baseline has {sizes[0]:,} runs and the candidate {sizes[1]:,}; with unequal "
            "numbers, a difference in the spread of the runs can pass for one in their mean"
        )
    if rules * least_permutation_p(*sizes) >= ALPHA:
        enough = next((n for n in range(2, 10) if rules * least_permutation_p(n, n) < ALPHA), None)
        warnings.append(
            f"with {sizes[0]:,} and {sizes[1]:,} runs and {counted(rules, 'rule')}, no p can be "
            "below 0.05, so every rule is unclear; "
            + (f"it takes {enough} runs a side" if enough else "compare fewer rules")
        )
    designs = {}
    points = {}
    for rule in baseline[0]:
        tallies = [run[rule] for run in baseline], [run[rule] for run in candidate]
        designs[rule] = AcrossRuns(*tallies)
        points[rule] = tuple(
            [Run(name, t.rate, judged_count(t)) for name, t in zip(*side, strict=True)]
            for side in zip(names, tallies, strict=True)
        )
    sides = Sides(
        _pooled(baseline),
        _pooled(candidate),
        warnings=warnings,
        changed={},
        runs=points,
        returns=(_of_means(baseline, "return_moments"), _of_means(candidate, "return_moments")),
        lengths=(_of_means(baseline, "length_moments"), _of_means(candidate, "length_moments")),
        unlike=differences,
        run_summaries=(baseline, candidate),
    )
    return Comparison(sides, designs)


def _of_means(runs: Sequence[Summary], quantity: str) -> Moments:
    each: list[Moments] = [getattr(totals_of(run), quantity) for run in runs]
    return Moments.of([moments.centre for moments in each if moments.size])


def check_run_count(side: str, count: int) -> None:
    if not 2 <= count <= limits.RUNS:
        raise RsaError(
            f"the {side} has {counted(count, 'run')}; comparing runs takes at least 2 a side, "
            f"and at most {limits.RUNS:,}"
        )


def _run_name(number: int, run: object) -> str:
    files = totals_of(run).files if isinstance(run, Summary) else []
    return files[0][1] if files else f"run {number}"


def _pooled(runs: Sequence[Summary]) -> Summary:
    """The counts of all runs, added up."""
    totals = Totals()
    totals.traces = sum(run.traces for run in runs)
    totals.rule_sets = totals_of(runs[0]).rule_sets
    for run in runs:
        for warning in totals_of(run).report_warnings():
            totals.notices.collected.add(RsaWarning(warning))
    for name, first in runs[0].items():
        tally = Tally(name, details_of(first).rule)
        totals.tallies[name] = tally
        for count in (*COUNT_FIELDS, "lapses", "lapse_steps"):
            setattr(tally, count, sum(getattr(run[name], count) for run in runs))
        causes = (cause for run in runs for cause in run[name].undecided)
        details_of(tally).causes = list(dict.fromkeys(causes))[:_MOST_CAUSES]
        margins = (run[name].margin for run in runs)
        tally.margin = min((margin for margin in margins if margin is not None), default=None)
    return Summary(totals)


def _sample_warnings(side: str, summary: Summary) -> list[str]:
    searched = totals_of(summary).searched
    left_out = f"{side}: left out {counted(searched, 'episode')} that a search chose"
    return [left_out] if searched else []


def _checked(side: str, summary: object) -> Summary:
    if not isinstance(summary, Summary) or not summary.traces:
        hint = "; to compare runs, give a list for each side" * isinstance(summary, list | tuple)
        raise RsaError(f"the {side} is a summary, as audit() gives, not {brief(summary)}{hint}")
    for name, tally in summary.items():
        if not judged_count(tally):
            why = why_none_counts(tally).removeprefix("no trace counts")
            raise RsaError(f"no trace of the {side} counts for rule {brief(name)}{why}")
    return summary


def _check_same_rules(
    baseline: Summary, candidate: Summary, sides: tuple[str, str] = SIDES
) -> None:
    lone = set(baseline) ^ set(candidate)
    if lone:
        side = sides[min(lone) not in set(baseline)]
        raise RsaError(f"only the {side} has a rule {brief(min(lone))}; {_SAME_RULES}")
    for name in baseline:
        old = baseline[name]
        new = candidate[name]
        meanings = [(f"rule {brief(name)}", old.formula, new.formula)] + [
            (brief(defined), meaning, details_of(new).rule.definitions.get(defined, meaning))
            for defined, meaning in details_of(old).rule.definitions.items()
        ]
        for what, before, after in meanings:
            if before != after:
                raise RsaError(
                    f"{what} is `{shorten(str(before), 80)}` in the {sides[0]} and "
                    f"`{shorten(str(after), 80)}` in the {sides[1]}; {_SAME_RULES}"
                )
