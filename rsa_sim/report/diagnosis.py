"""The text and the JSON of `diagnose`."""

from collections.abc import Iterator, Sequence
from typing import Any

from rsa_sim.errors import counted, listed
from rsa_sim.questions.diagnose.result import (
    MEANS,
    SIDES,
    Diagnosis,
    RuleDiagnosis,
    Share,
    evidence_of,
    region_text,
)
from rsa_sim.report import wording

_FEW = 30  # With fewer failures or successes than this, more episodes are the first thing to try.


def diagnosis_record(diagnosis: Diagnosis, warnings: Sequence[str]) -> dict[str, Any]:
    rules = {}
    for name, found in diagnosis.items():
        record = vars(found).copy()
        if found.where:
            record["where"] = [bound._asdict() for bound in found.where]
            record |= {side: record[side]._asdict() for side in SIDES}
            record |= {mean: dict(zip(SIDES, record[mean], strict=True)) for mean in MEANS}
        rules[name] = record
    return {"format": "rsa-sim-diagnose/1", "warnings": list(warnings), "rules": rules}


def in_report_order(diagnosis: Diagnosis) -> list[tuple[str, RuleDiagnosis]]:
    """The rules with a region, then the others that fail, then the rest."""
    return sorted(diagnosis.items(), key=lambda item: (not item[1].where, not item[1].failures))


def sentence(name: str, found: RuleDiagnosis) -> str:
    """The answer for one rule."""
    rule = wording.rule_name(name)
    episodes = counted(found.traces, "episode")
    if found.where and found.inside and found.outside:
        inside = _share(found.inside, " episodes")
        outside = _share(found.outside, "")
        return (
            f"{rule}: with {region_text(found.where)} it fails in "
            f"{'only ' * (found.outcome == 'holds')}{inside}, elsewhere in {outside}."
        )
    if not found.traces:
        return f"{rule} has no verdict, as no episode counts."
    if not found.failures and found.undecided:
        return f"{rule} is undecided, though no failure shows in {episodes}."
    if not found.failures:
        return f"{rule} does not fail in {episodes}."
    fails = f"{rule} fails in {found.failures:,} of {episodes}"
    if found.failures == found.traces:
        return f"{fails}, so there is no region to find."
    return f"{fails}, but no region is confirmed."


def _share(share: Share, noun: str) -> str:
    rate = wording.percent(share.failures / share.traces)
    return f"{share.failures:,} of {share.traces:,}{noun} ({rate})"


def remarks(found: RuleDiagnosis) -> list[str]:
    """What follows the answer: the region's returns and lengths, and why a rule is undecided."""
    said = [f"Undecided: {cause}." for cause in found.undecided if found.traces]
    if not found.mean_return or not found.mean_length:
        return said
    inside, outside = map(wording.number, found.mean_length)
    means = f"length is {inside} there and {outside} elsewhere"
    if None not in found.mean_return:
        returns = " and ".join(wording.number(mean or 0) for mean in found.mean_return)
        means += f", and the mean return {returns}"
    said.append(f"The mean {means}.")
    if found.lengths_differ:
        sides = zip(found.mean_length, ("the region", "the rest"), strict=True)
        said.append(wording.unequal_lengths(*sides))
    return said


def notes(diagnosis: Diagnosis) -> list[str]:
    """What the answer does not show, and what would help where there is none."""
    said = []
    features = evidence_of(diagnosis).features
    idle = evidence_of(diagnosis).idle
    if any(found.where for found in diagnosis.values()):
        said.append(
            "A region is chosen on one half of the episodes, and tested on the other. "
            "It is an association, and no proof of a cause."
        )
    failing = [found for found in diagnosis.values() if found.failures and not found.where]
    if not failing:
        return said
    if idle:
        said.append(
            "Each file or agent counts once for a feature that is constant within it, so it takes "
            f"about ten of them to show an effect. None shows for {listed(idle)}."
        )
    if not features:
        advice = "No condition and no signal at the first step differs between the episodes"
    elif any(min(f.failures, f.traces - f.failures) < _FEW for f in failing):
        advice = (
            "Finding no region does not show that there is none. It takes some dozens of "
            "episodes that fail, and of others that do not, so run more episodes"
        )
    else:
        advice = (
            "Finding no region does not show that there is none. A weak effect takes more "
            f"episodes to confirm. The cause may also lie outside the "
            f"{counted(features, 'feature')} tried, such as in chance after the first step"
        )
    more = "It may help to vary more conditions, or over wider ranges, in a simulation."
    return [*said, f"{advice}. {more}"]


def lines(diagnosis: Diagnosis) -> Iterator[tuple[str, str, int]]:
    """The command's text: each line, its style and its indent."""
    readings = wording.readings(evidence_of(diagnosis).summary)
    for name, found in in_report_order(diagnosis):
        yield sentence(name, found), "bold" if found.where else "", 0
        if name in readings:
            yield f"The rule: {readings[name]}", "dim", 2
        if found.p is not None:
            shown = ", ".join(evidence_of(diagnosis).points[name].examples().values())
            total = f"in all it fails in {found.failures:,} of {found.traces:,}"
            such = f" Failures in the region include {shown}." * bool(shown)
            p = wording.p_value(found.p)
            yield f"That is on half of the episodes (p {p}); {total}.{such}", "", 2
        for remark in remarks(found):
            yield remark, "", 2
    for note in notes(diagnosis):
        yield "", "", 0
        yield note, "dim", 0
