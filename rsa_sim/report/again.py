"""Words for a simulation that ran a log's failures again."""

from rsa_sim.errors import counted
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import CHANGE_FIELDS, Tally, changed_episodes

HEADINGS = dict(zip(CHANGE_FIELDS, ("fixed", "still fail", "newly fail"), strict=True))
_NAMES_SHOWN = 5


def changes(tally: Tally) -> str:
    """Such as "5 fixed, 1 still fails"."""
    counts = {heading: getattr(tally, field) for field, heading in HEADINGS.items()}
    said = [
        f"{count:,} {heading}{'s' * (count == 1 and heading != 'fixed')}"
        for heading, count in counts.items()
        if count
    ]
    return ", ".join(said) or ("no fix shown" if tally.undecided else "no failure")


def about(summary: Summary) -> str:
    """For a headline."""
    if not summary.traces:
        return "the log has no failure"
    rows = totals_of(summary).rows
    agents = len({episode.agent for episode in rows.episodes}) if rows else 1
    episodes = counted(summary.traces // agents, "failing episode")
    return f"{episodes} run again" + " by each" * (agents > 1)


def fixed_episodes(tally: Tally) -> str:
    """To follow a rule's name: the episodes that it holds on now, as the log calls them."""
    names = [episode.logged_name for episode in changed_episodes(tally, "fixed")]
    more = f" and {len(names) - _NAMES_SHOWN:,} more" * (len(names) > _NAMES_SHOWN)
    return f"is fixed on the log's {', '.join(names[:_NAMES_SHOWN])}{more}."


def remarks(summary: Summary) -> list[str]:
    if not summary.traces:
        return []
    return [
        "These episodes are no sample, so there is no rate. Any change to an agent fixes some by "
        "chance; to learn whether it is better, simulate both agents and use `compare`"
    ]
