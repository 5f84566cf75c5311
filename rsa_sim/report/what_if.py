"""The result of `what_if`, in sentences and as JSON."""

import math
from dataclasses import asdict
from itertools import combinations, groupby
from typing import Any

from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.errors import counted, shorten
from rsa_sim.questions.what_if.result import Chance, WhatIf, details_of
from rsa_sim.report import wording
from rsa_sim.statistics.intervals import ALPHA, Count
from rsa_sim.statistics.significance import fisher_greater

_MOST_SPANS = 30  # More runs of steps than this are summed up in one phrase.
_THIS_LUCK = "with this episode's luck"


def what_if_record(result: WhatIf) -> dict[str, Any]:
    details = details_of(result)
    fields = "format", "trace", "rule", "step", "takeover", "warnings"
    return {name: getattr(result, name) for name in fields} | {
        "chance": [asdict(point) for point in result.chance],
        "rescue": result.rescue and asdict(result.rescue),
        "with_this_luck": not details.is_random,
        "steps_left": details.steps_left,
        "rescued": None if details.rescued is None else details.rescued.records(),
        "random": details.is_random,
        "tried": [{"step": step, "steps": holds} for step, holds in details.tried.items()],
    }


def text_lines(result: WhatIf) -> list[str]:
    reading = findings_of(details_of(result).failed).rules.reading(result.rule)
    more = [f"The rule: {reading}"] * bool(reading) + notes(result)
    return [*leading_sentences(result), "", *_table(result), *[""] * bool(more), *more]


def leading_sentences(result: WhatIf) -> list[str]:
    """The failure, the agent's chance, and the rescue."""
    failure = wording.outcome_text(details_of(result).failed[result.rule])
    first = f"In trace {result.trace}, {_named(result.rule)} is {failure}."
    return [first, _chance_sentence(result), _rescue_sentence(result)]


def notes(result: WhatIf) -> list[str]:
    """What becomes of the other rules, and what was and was not tried."""
    details = details_of(result)
    rescued = details.rescued
    lines = []
    if rescued is not None:  # A rescue may work by ending the episode.
        trace = rescued.trace
        lines.append(f"The rescued episode is {trace.ended} at step {trace.steps[-1]}.")
        for rule in rescued.rules:
            if rule.name != result.rule:
                now = wording.outcome_text(rule)
                before = wording.outcome_text(details.failed[rule.name])
                change = "as before" if now == before else f"and without it {before}"
                lines.append(f"With the rescue, {_named(rule.name)} is {now}, {change}.")
    if not details.is_random:
        lines.append(
            "Redrawing the random numbers changed nothing, so each step has a yes or a no, and no "
            "chance. The env may be deterministic, or have luck that cannot be redrawn, such as "
            "a hidden draw at its reset or an emulator's own."
        )
    if details.tried:
        lines.append(
            f"Rescues were tried with {details.actions_tried}, held {_holds(details.tried)}. "
            "Other steps or actions may "
            f"{'save the episode later' if result.rescue else 'still save the episode'}."
        )
    return lines


def _named(rule: str) -> str:
    return "rule " * rule.isdecimal() + rule


def _chance_sentence(result: WhatIf) -> str:
    first = result.chance[0]
    fall = _greatest_fall(result)
    start = f"step {first.step}" if first.step else "the start"
    subject = "The agent"
    if result.takeover:
        subject = "This is a takeover, as the agent would not have taken the logged actions: it"
    if details_of(result).is_random:
        best = max(result.chance, key=lambda point: point.rate)
        if result.chance[1:] and best.rate < 1 / 4:
            times = f"at most {counted(best.kept, 'time')}" if best.kept else "0 times"
            return f"{subject} keeps the rule {times} of {best.samples} from each step tried."
        times = counted(first.kept, "time")
        text = f"{subject} keeps the rule {times} of {first.samples} from {start}"
        if fall is None:
            return text + (", and its chance shows no clear fall." if result.chance[1:] else ".")
        high, low = fall
        of_high = f" of {high.samples}"
        if high.rate > first.rate:
            times = counted(high.kept, "time") + of_high * (high.samples != first.samples)
            text += f", and {times} from step {high.step}"
        before = f"{high.kept}{of_high * (high.samples != low.samples)}"
        return (
            f"{text}. Its chance falls from {before} to {low.kept} of {low.samples} "
            f"between steps {high.step} and {low.step}."
        )
    kept = [point.step for point in result.chance if point.kept]
    if not kept:
        return f"{subject} fails from every step that was tried, {_THIS_LUCK}."
    lost = [point.step for point in result.chance if point.step > kept[-1]]
    ending = f", but not from step {lost[0]}" if lost else ""
    return f"{subject} keeps the rule from step {kept[-1]}{ending}, {_THIS_LUCK}."


def _greatest_fall(result: WhatIf) -> tuple[Chance, Chance] | None:
    """The steepest of the large falls that are too large to be an accident of sampling."""
    most = max(point.samples for point in result.chance)
    full = [point for point in result.chance if point.samples == most or point.step >= result.step]
    falls = {(high, low): high.rate - low.rate for high, low in combinations(full, 2)}
    greatest = max(falls.values(), default=0)
    large = [pair for pair, fall in falls.items() if 2 * fall >= greatest > 0]
    alpha = ALPHA / max(1, math.comb(len(result.chance), 2))
    for high, low in sorted(large, key=lambda pair: -falls[pair] / (pair[1].step - pair[0].step)):
        counts = Count(high.kept, high.samples), Count(low.kept, low.samples)
        # From the failure on, the chance is known to be 0.
        if low.step >= result.step or fisher_greater(*counts) < alpha:
            return high, low
    return None


def _rescue_sentence(result: WhatIf) -> str:
    details = details_of(result)
    rescue = result.rescue
    if rescue is None:
        if details.working:
            return (
                f"No rescue was confirmed: {details.working} of those tried kept the rule with "
                "this episode's luck, but none was shown to do so reliably and to beat the agent."
            )
        if details.tried:
            return "No rescue was found among those that were tried."
        if not result.step:
            return "No rescue was tried, as the rule fails before the first action."
        return "No rescue was tried, as the actions are neither discrete nor a box."
    if rescue.steps == 1:
        hold = f"Taking {details.action_name} at step {rescue.step}"
    else:
        length = f"{'up to ' * (details.held < rescue.steps)}{rescue.steps} steps"
        hold = f"Holding {details.action_name} for {length} from step {rescue.step}"
    often = f" {_THIS_LUCK}" + ", as the agent does alone" * rescue.alone
    if details.is_random:
        often = f", {rescue.kept} times of {rescue.samples}, against {rescue.alone} with no help"
    rules = () if details.rescued is None else details.rescued.rules
    lost = [_named(r.name) for r in rules if not r.holds and details.failed[r.name].holds]
    price = f"; but it makes {shorten(' and '.join(lost), 80)} fail" * bool(lost)
    sentence = f"{hold} keeps the rule{often}{price}."
    if details.steps_left is not None:
        left = counted(details.steps_left, "step")
        sentence += f" With only {left} left to the step limit, it may just put the failure off."
    return sentence


def _table(result: WhatIf) -> list[str]:
    if details_of(result).is_random:
        rows = [("from step", "kept", "95% interval")] + [
            (str(p.step), f"{p.kept} of {p.samples}", _percents(*p.interval)) for p in result.chance
        ]
    else:
        rows = [("from step", "kept", "")]
        rows += [(str(p.step), "yes" if p.kept else "no", "") for p in result.chance]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]


def _percents(low: float, high: float) -> str:
    """Rounded outwards."""
    return f"{math.floor(100 * low)}% to {math.ceil(100 * high)}%"


def _holds(tried: dict[int, list[int]]) -> str:
    """Such as "for 1, 4 or 16 steps from step 30; and for 16 steps from steps 0, 16"."""
    parts = []
    for *first, last in sorted(set(map(tuple, tried.values())), key=lambda h: (-len(h), h)):
        lengths = f"{', '.join(map(str, first))} or " * bool(first) + counted(last, "step")
        steps = [step for step, holds in tried.items() if holds == [*first, last]]
        parts.append(f"for {lengths} from {_spans(steps)}")
    return "; and ".join(parts)


def _spans(steps: list[int]) -> str:
    runs = [list(run) for _, run in groupby(enumerate(steps), lambda pair: pair[1] - pair[0])]
    spans = [wording.span(range(run[0][1], run[-1][1] + 1)) for run in runs]
    if len(spans) > _MOST_SPANS:
        return f"{len(steps)} steps between {steps[0]} and {steps[-1]}"
    return f"step{'s' * (len(steps) > 1)} {', '.join(spans)}"
