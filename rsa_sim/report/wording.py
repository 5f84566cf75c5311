"""Phrases and number formats that the terminal output and the HTML report share."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, Context
from itertools import product

from rsa_sim.callers import for_caller
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.explain.moments import steps_text
from rsa_sim.engine.explain.obligation_table import times
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.node import RuleResult, moments_of, rule_of
from rsa_sim.engine.status import Outcome, Status
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import counted, printable, shorten
from rsa_sim.questions.audit.codes import FAILURES, counts_as
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import (
    Tally,
    against_requirement,
    boundaries_by_group,
    deciding_agent,
    details_of,
    draw_count,
    failed_count,
    fails_somewhere,
    held_count,
    judged_count,
    worst_group,
)
from rsa_sim.questions.compare.result import Comparison, sides_of
from rsa_sim.report import again, counting
from rsa_sim.statistics.intervals import traces_to_settle
from rsa_sim.statistics.moments import Moments, clearly_differ

_GROUPS_TRIED = 5  # From each end, as a small group's mean length may be far out by chance.
_AGENTS_NAMED = 3  # Of those that share the best or the worst rate.


def status_words(status: Status) -> str:
    return "active and satisfied" if status is Status.SATISFIED else status.value


def span(steps: range) -> str:
    return str(steps[0]) if len(steps) == 1 else f"{steps[0]}..{steps[-1]}"


def ending(rule: RuleResult) -> str:
    """The outcome, then how often the rule was at fault or else set off, then its margin."""
    if rule.outcome is Outcome.UNTRIGGERED:
        said = ["untriggered"]
    else:
        said = [f"{rule.outcome} at {moments_of(rule).step(rule.step)}", _how_often(rule)]
    margin = None if rule.margin is None else f"margin {number(rule.margin, 3)}"
    return ", ".join(filter(None, [*said, margin]))


def outcome_text(rule: RuleResult) -> str:
    """The outcome alone, with its step if the rule failed at one."""
    if rule.outcome in (Outcome.BROKEN, Outcome.UNSURE):
        return f"{rule.outcome} at step {rule.step}"
    return "unfinished at the end" if rule.outcome is Outcome.UNFINISHED else str(rule.outcome)


def _how_often(rule: RuleResult) -> str:
    if rule.holds:
        stretches = findings_of(rule).obligation_table(rule.name).stretches()
        return f"set off {times(stretches)}" if stretches else ""
    if not rule_of(rule).repeats or rule.outcome is Outcome.UNSURE:
        return ""
    lapses = rule.lapses
    if len(lapses) == 1:
        return f"1 lapse ({steps_text(lapses[0])})"
    return f"{len(lapses):,} lapses (the first at {steps_text(lapses[0])})"


def standing(rule: RuleResult, t: int) -> tuple[str, str]:
    """A rule's state at step `t` and its final outcome, in words; and the style to show them in."""
    step = rule.step
    outcome = rule.outcome
    if outcome is Outcome.UNTRIGGERED:
        return "is never set off", outcome
    if outcome is Outcome.UNFINISHED:
        return f"is still open, and is unfinished when the trace ends at step {step}", outcome
    if outcome is Outcome.UNSURE:
        return f"{'is fine so far, and ' * (t < step)}is unsure from step {step}", outcome
    if outcome is Outcome.BROKEN:
        if t < step:
            return f"is fine so far, and breaks at step {step}", outcome
        return f"{'breaks here,' if t == step else 'broke'} at step {step}", outcome
    if rule.decided() is None:
        return "is fine so far, and is kept to the end", outcome
    if t < step:
        return f"is under way, and is kept at step {step}", outcome
    return f"{'is' if t == step else 'was'} kept at step {step}", outcome


def about(trace: Trace) -> str:
    reward = None if trace.total_reward is None else f"return {number(trace.total_reward, 6)}"
    return ", ".join(filter(None, [counted(len(trace), "step"), trace.ended, reward]))


def verdict(result: Assessment | Summary | Comparison) -> str:
    if isinstance(result, Comparison):
        return _changes(result)
    if isinstance(result, Summary):
        if not result.traces and result.passes:
            return "nothing was run"
        if any(t.required or against_requirement(t) == "undecided" for t in result.values()):
            return _passing(result)
        failed = sum(map(fails_somewhere, result.values()))
    else:
        failed = sum(counts_as(r.outcome, result.trace.ended) in FAILURES for r in result.rules)
        if not failed and result.trace.ended == "interrupted":
            return "no verdict, for want of a whole episode"
    idle = len(_never_triggered(result))
    count = len(result)
    if failed:
        text = _of_rules(failed, count, "fails", "fail")
        return text + f", and {idle} never triggered" * (idle > 0 and count > 1)
    if count == 1:
        return "the rule never triggered" if idle else "the rule holds"
    if idle == count:
        return f"all {count} rules never triggered"
    if idle:
        held = "1 rule holds" if count - idle == 1 else f"{count - idle} rules hold"
        return f"{held}, and {idle} never triggered"
    return f"all {count} rules hold"


def trace_verdict(result: Assessment, summary: Summary) -> str:
    """The verdict of an audit of just this trace, whose rules may hold and yet not pass."""
    if any(details_of(tally).causes or tally.rate is None for tally in summary.values()):
        return verdict(summary)
    if summary.passes or not summary.holds:
        return verdict(result)
    return f"{verdict(result)}, which is not enough for the required rate{'s' * (len(summary) > 1)}"


def undecided(tallies: Iterable[Tally]) -> list[tuple[str, str]]:
    """A sentence for each cause of a withheld pass: the rules' names, and the rest of it."""
    names: dict[tuple[str, bool], list[str]] = {}
    for tally in tallies:
        for cause in tally.undecided:
            names.setdefault((cause, against_requirement(tally) == "short"), []).append(tally.name)
    sentences = []
    for (cause, fails), rules in names.items():
        subject = rule_name(rules[0]) if len(rules) == 1 else f"Rules {', '.join(rules)}"
        verb = "is" if len(rules) == 1 else "are"
        standing = "would be undecided even with no failure" if fails else f"{verb} undecided"
        sentences.append((subject, f"{standing}: {cause}"))
    return sentences


def unstyled(lines: Iterable[tuple[str, str, int]]) -> str:
    """Lines, each with a style and an indent, as plain text."""
    return "\n".join(" " * indent + printable(text) for text, _, indent in lines)


def rule_name(name: str) -> str:
    """To start a sentence: a bare number would read as a count."""
    return f"Rule {name}" if name.isdecimal() else name


def readings(summary: Summary) -> dict[str, str]:
    """In English, the rules that have no sentence of their own, so that a slip can be seen."""
    described = {name for rules in totals_of(summary).rule_sets for name in rules.texts}
    formulas = {name: tally.formula for name, tally in summary.items() if name not in described}
    return {name: shorten(formula.english(), 400) for name, formula in formulas.items()}


def sizes(comparison: Comparison) -> str:
    """What was compared, for a headline."""
    sides = sides_of(comparison)
    if sides.runs:
        old, new = next(iter(sides.runs.values()))
        text = f"{len(new):,} runs against {len(old):,}"
    else:
        before = sides.baseline.traces - totals_of(sides.baseline).searched
        after = sides.candidate.traces - totals_of(sides.candidate).searched
        text = f"{counted(after, 'trace')} against {before:,}" + ", in pairs" * bool(sides.changed)
    if comparison.unlike:
        text += f", though {', and '.join(comparison.unlike)}"
    return text


def _changes(comparison: Comparison) -> str:
    verdicts = [change.verdict for change in comparison.values()]
    count = len(comparison)
    worse = verdicts.count("worse")
    better = verdicts.count("better")
    if not worse and "undecided" in verdicts:
        return _of_rules(verdicts.count("undecided"), count, "is", "are") + " undecided"
    if not worse and not better:
        return "no clear change"
    if count == 1:
        return f"the rule got {verdicts[0]}"
    if not worse:
        return f"{better} of {count} rules got better, and none clearly worse"
    return f"{worse} of {count} rules got worse" + f", and {better} better" * bool(better)


def _passing(summary: Summary) -> str:
    standings = [against_requirement(tally) for tally in summary.values()]
    count = len(summary)
    short = standings.count("short")
    undecided = standings.count("undecided")
    if short:
        more = f", and {undecided} {'is' if undecided == 1 else 'are'} undecided"
        return _of_rules(short, count, "falls", "fall") + " short" + more * bool(undecided)
    if undecided:
        return _of_rules(undecided, count, "is", "are") + " undecided"
    return "the rule passes" if count == 1 else f"all {count} rules pass"


def _of_rules(some: int, count: int, singular: str, plural: str) -> str:
    """Such as "2 of 3 rules fail", or "the rule fails" if there is just one."""
    subject = "the rule" if count == 1 else f"{some} of {count} rules"
    return f"{subject} {singular if some == 1 else plural}"


def requirement(tally: Tally) -> str:
    """How a rule stands against its required rate, to follow its name."""
    if tally.undecided and against_requirement(tally) == "undecided":
        return f"is undecided: {'; and '.join(tally.undecided)}"
    if details_of(tally).groups:
        key, group = worst_group(tally)
        standing, _, cause = requirement(group).partition(": ")
        name = group_name(details_of(tally).by, key)
        if tally.passes:
            place = f"with {name}, " if tally.required else ""
            return f"passes in every group: {place}{cause}"
        return f"{standing} with {name}: {cause}"
    if details_of(tally).changes:
        return f"{'passes' if tally.passes else 'fails'}: {again.changes(tally)}"
    deciding = deciding_agent(tally)
    if deciding:
        agent, own = deciding
        standing, _, cause = requirement(own).partition(": ")
        name = "the episodes that name no agent" if agent is None else f"the agent {agent}"
        if tally.passes:
            return f"passes for every agent: for {name}, {cause}"
        return f"{standing} for {name}: {cause}"
    if tally.required in (None, 1) and fails_somewhere(tally):
        return "falls short: it must hold on every trace"
    required = _required(tally)
    if tally.rate is None or (
        against_requirement(tally) == "undecided" and tally.triggered_rate is None
    ):
        return f"is undecided: no trace set it off, so nothing shows that it reaches {required}"
    if tally.required in (None, 1):
        return "passes: it holds on every trace"
    details = details_of(tally)
    when = f" after {details.decision.episodes:,} episodes" if details.decision else ""
    its_interval = f"its interval{when}, {interval(tally)},"
    if against_requirement(tally) != "undecided":
        how = "passes: {} reaches {}" if tally.passes else "falls short: {} is below {}"
        return how.format(its_interval, required)
    text = f"is undecided: {its_interval} includes {required}"
    if details.looks:
        return text
    if details.is_simulated:  # Adding episodes until a rule passes would give false passes.
        return text + for_caller("; to settle it, simulate with --until-decided")
    if (needed := traces_to_settle(tally.rate, tally.required or 1)) is None:
        return f"{text}; at a rate so close to that, no number of traces would settle it"
    outcome = "pass" if tally.rate > (tally.required or 1) else "fall short"
    unit = "trace" if draw_count(tally) == judged_count(tally) else "episode"
    total = counted(max(needed, draw_count(tally) + 1), unit)
    which = "that reach its window" if tally.too_short else "in all"
    return f"{text}; at this rate it would {outcome} with about {total} {which}"


def _required(tally: Tally) -> str:
    return f"the required {100 * (tally.required or 1):.10g}%"


def group_value(value: object) -> str:
    if isinstance(value, tuple):  # With enough digits to tell the bands apart.
        low, high = value
        digits = 2 + math.ceil(math.log10(max(-low, high) / (high - low or high or 1) + 1))
        return f"{number(low, digits)} to {number(high, digits)}"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def group_name(by: Sequence[str], key: Sequence[object]) -> str:
    """Such as "gravity = -10 and wind_power from 0 to 4"."""
    return " and ".join(
        f"{name} {'from' if isinstance(value, tuple) else '='} {group_value(value)}"
        for name, value in zip(by, key, strict=True)
    )


def mean(moments: Moments) -> str:
    return "-" if moments.mean is None else number(moments.mean)


def unequal_lengths(*sides: tuple[float, str]) -> str:
    """For two rates whose episodes clearly differ in length. A side is its mean and its name."""
    (short_mean, short_name), (long_mean, long_name) = sorted(sides)
    return (
        f"The episodes of {short_name} are shorter than those of {long_name}: "
        f"{number(short_mean)} steps on average, against {number(long_mean)}. "
        "A shorter episode has less time to break a rule."
    )


def unequal_groups(summary: Summary) -> list[str]:
    """That sentence for the shortest and the longest groups that clearly differ, if any do."""
    lengths = {key: totals_of(group).length_moments for key, group in summary.groups.items()}
    keys = [key for key in lengths if lengths[key].size > 1]
    keys.sort(key=lambda key: lengths[key].centre)
    by = totals_of(summary).extras.by
    for short, long in product(keys[:_GROUPS_TRIED], keys[::-1][:_GROUPS_TRIED]):
        low = lengths[short]
        high = lengths[long]
        if low.centre < high.centre and clearly_differ(low, high):
            sides = [(lengths[k].centre, f"the group {group_name(by, k)}") for k in (short, long)]
            return [unequal_lengths(*sides)]
    return []


def best_and_worst(summary: Summary) -> list[tuple[str, str]]:
    """If the groups are by agent: each rule's name, and which agents keep it most and least."""
    by = totals_of(summary).extras.by
    if "agent" not in by:
        return []
    sentences = []
    for name, tally in summary.items():
        held: Counter[object] = Counter()
        judged: Counter[object] = Counter()
        for key, group in details_of(tally).groups.items():
            held[key[by.index("agent")]] += held_count(group)
            judged[key[by.index("agent")]] += judged_count(group)
        rates = {agent: held[agent] / count for agent, count in judged.items() if count}
        ends = []
        for rate in max(rates.values(), default=0), min(rates.values(), default=0):
            agents = [group_value(agent) for agent in rates if rates[agent] == rate]
            more = f" and {len(agents) - _AGENTS_NAMED} more" * (len(agents) > _AGENTS_NAMED)
            ends.append(f"{', '.join(agents[:_AGENTS_NAMED])}{more} ({percent(rate)})")
        if ends[0] != ends[1]:
            sentences.append((name, f"is kept best by {ends[0]}, and worst by {ends[1]}."))
        elif len(rates) > 1:
            sentences.append((name, f"has the same rate for every agent ({percent(rate)})."))
    return sentences


def where(tally: Tally) -> str:
    """In which groups a rule does not pass, to follow its name."""
    groups = details_of(tally).groups.values()
    standings = list(map(against_requirement, groups))
    of_all = f"of {counted(len(groups), 'group')}"
    short = standings.count("short")
    undecided = standings.count("undecided")
    fails = "falls short" if tally.required else "fails"
    if len(groups) == 1:
        return f"{fails if short else 'is undecided'} in its only group."
    if short:
        text = f"{fails} in {short} {of_all}"
        text += f", and is undecided in {undecided}" * bool(undecided)
    else:
        text = f"is undecided in {undecided} {of_all}"
    key, worst = worst_group(tally)
    name = group_name(details_of(tally).by, key)
    if details_of(worst).searched_failures and details_of(worst).changes:
        return f"{text}. With {name}: {again.changes(worst)}."
    if not failed_count(worst):
        return f"{text}."
    failures = f"{failed_count(worst):,} of {counted(judged_count(worst), 'trace')}"
    return f"{text}. It is worst with {name}: it fails on {failures}."


def tightest(tally: Tally) -> str:
    """What `tightest=` found for a rule that uses the number, to follow the rule's name."""
    found = tally.tightest
    groups = boundaries_by_group(tally)
    assert found is not None
    name = found.name
    sign = groups[0].sign
    part = "in {} group " if details_of(tally).groups else "for {} agent "
    among = part.format("some") * (len(groups) > 1)

    def beyond(value: float) -> str:
        if math.isinf(value):
            return f"for {'any' if sign * value < 0 else 'no'} value of {name}"
        # Rounded towards the side that the sentence speaks of, so that it stays true.
        rounded = sign * float(Context(4, ROUND_CEILING).create_decimal(repr(sign * value)))
        return f"if {name} is {found.holds} {rounded + 0.0:.10g}"

    if not any(group.finished for group in groups):
        return f"has no tightest value of {name}: no finished trace counts"
    text = f"holds on every trace {beyond(found.value)}"
    if found.passing_value is not None and tally.required != 1:
        each = part.format("every") * (len(groups) > 1)
        text += f", and reaches {_required(tally)} {each}{beyond(found.passing_value)}"
    elif found.passing_value is None and tally.required:
        are_enough = all(group.passing(tally.required) is not None for group in groups)
        cause = "no trace sets it off there" if are_enough else "too few traces count"
        return f"{text}, but {among}{cause}, so no value shows that it reaches {_required(tally)}"
    if (last := min(group.last_trigger for group in groups)) < math.inf:
        text += f"; {among}no trace sets it off {beyond(sign * last)}"
    return text


def points(difference: float) -> str:
    """A difference of two rates, in percentage points."""
    return f"{100 * difference:+.1f}" if difference else "0"


def p_value(p: float) -> str:
    """Rounded down, so that it is never on the wrong side of 0.05."""
    return "<0.001" if p < 0.001 else f"{math.floor(p * 1000 + 1e-9) / 1000:.3f}"


def _never_triggered(result: Assessment | Summary) -> list[str]:
    if isinstance(result, Summary):
        return [
            name for name, t in result.items() if t.untriggered and t.untriggered == judged_count(t)
        ]
    return [rule.name for rule in result.rules if rule.outcome is Outcome.UNTRIGGERED]


def percent(share: float | None) -> str:
    """Never 100% or 0% unless it is so."""
    if share is None:
        return "-"
    if share in (0, 1):
        return f"{share:.0%}"
    if share > 0.999:
        return ">99.9%"
    return "<0.1%" if share < 0.001 else f"{share:.1%}"


def interval(tally: Tally) -> str:
    """Rounded outwards."""
    low, high = tally.interval
    return f"{percent(math.floor(low * 1000) / 1000)} to {percent(math.ceil(high * 1000) / 1000)}"


def interval_name(tally: Tally) -> str:
    """A heading with the interval's level, such as "95% interval"."""
    return f"{100 * (1 - details_of(tally).alpha):.3g}% interval"


def chance(value: float, digits: int = 2) -> str:
    """With as many digits as it takes not to look like 0 or 1."""
    if value in (0, 1):
        return str(int(value))
    while digits < 12 and round(value, digits) == 1:
        digits += 1
    return f"{value:.{digits}f}" if value >= 10**-digits else f"{value:.1e}"


def remarks(summary: Summary) -> list[str]:
    """Notes on what went untested: rules never triggered, absent labels, what did not count."""
    lists = (
        ("Rules that never triggered", _never_triggered(summary)),
        ("Labels that never occurred", totals_of(summary).notices.absent_labels()),
    )
    said = [f"{title}: {', '.join(names)}" for title, names in lists if names]
    said += again.remarks(summary) if totals_of(summary).is_again else []
    return said + counting.remarks(summary)


def margin(value: float) -> str:
    return number(value, 3)


def number(value: float, digits: int = 4) -> str:
    """As people write it: 32,170 and not 3.217e+04."""
    return f"{value:,.0f}" if 10**digits - 1 <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def length_remark(comparison: Comparison) -> str:
    """A sentence if the sides' episodes clearly differ in length, and else nothing."""
    if not comparison.lengths_differ:
        return ""
    old, new = sides_of(comparison).lengths
    return unequal_lengths((old.centre, "the baseline"), (new.centre, "the candidate"))


def mean_rows(comparison: Comparison) -> list[list[str]]:
    """The mean return, where a side has one, and the mean length: a name and each side's value."""
    means = {"mean return": comparison.mean_return, "mean length": comparison.mean_length}
    return [
        [name, *("-" if value is None else number(value) for value in values)]
        for name, values in means.items()
        if any(value is not None for value in values)
    ]
