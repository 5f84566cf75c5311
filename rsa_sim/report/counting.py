"""Notes on the episodes that an audit left out of its rates, or counted in an unusual way."""

from rsa_sim.callers import for_caller
from rsa_sim.engine.advice import opening
from rsa_sim.errors import counted, listed
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import details_of, draw_count, judged_count


def horizon_note(summary: Summary) -> str:
    """To follow a title. A rule may hold only because the episodes were short."""
    horizons = totals_of(summary).horizons
    if not horizons:
        return ""
    steps = " or ".join(map(str, sorted(horizons)))
    return for_caller(f" (--horizon {steps} cut {counted(horizons.total(), 'episode')} short)")


def remarks(summary: Summary) -> list[str]:
    return [*_left_out(summary), *_unsure(summary), *_draws(summary), *_looks(summary)]


def _left_out(summary: Summary) -> list[str]:
    totals = totals_of(summary)
    kinds = [
        (totals.copies, "logged again"),
        (0 if totals.is_again else totals.searched, "chosen by a search"),
        (totals.unended, "cut off in the log"),
    ]
    said = [f"Not counted: {counted(count, 'episode')} {kind}" for count, kind in kinds if count]
    for name, tally in summary.items():
        if tally.too_short:
            said.append(
                f"Not counted for rule {name}: {counted(tally.too_short, 'trace')} that ended "
                f"before {opening(details_of(tally).rule)}"
            )
    return said


def _unsure(summary: Summary) -> list[str]:
    said = []
    cut_off = totals_of(summary).cut_off
    if cut_off:
        said.append(f"Unsure for every rule: {counted(cut_off, 'line')} cut off in the log")
    names = [name for name, tally in summary.items() if details_of(tally).unsure_interrupted]
    if names:
        said.append(
            f"Unsure for {listed(names)}: episodes that were interrupted while the rule was open. "
            "If a TimeLimit ends them, put it inside the wrapper that records"
        )
    return said


def _draws(summary: Summary) -> list[str]:
    if all(draw_count(tally) == judged_count(tally) for tally in summary.values()):
        return []
    episodes = counted(max(map(draw_count, summary.values())), "episode")
    return [f"The agents of an episode are one draw, so the intervals rest on {episodes}"]


def _looks(summary: Summary) -> list[str]:
    looks = totals_of(summary).settings.looks
    if looks < 2:
        return []
    return [
        f"The run went on until it was decided. Its intervals are wider than 95%, so that its "
        f"{looks} possible looks together err in at most 5% of runs"
    ]
