"""The result of `stress`, in sentences, as tables and as JSON."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from rsa_sim.callers import for_caller
from rsa_sim.engine.advice import excuse_for_early_end, excuse_for_wanted_end
from rsa_sim.errors import counted
from rsa_sim.questions.stress.result import Ladder, Level, Stress, details_of, level_record
from rsa_sim.report import wording
from rsa_sim.statistics.moments import clearly_differ

if TYPE_CHECKING:  # A page needs only the sentences, and so need not load Rich.
    from rsa_sim.report.terminal import Part, Screen

_MOST_NAMED = 2  # Disturbances in the leading sentence.
_FACTORS = ("action.gain", "physics.mass", "physics.friction", "physics.damping", "physics.gravity")
_IN_WORDS = {
    ("obs.noise", "up"): "noisy observations",
    ("action.noise", "up"): "noisy actions",
    ("action.random", "up"): "random actions",
    ("obs.delay", "up"): "delay",
    ("action.delay", "up"): "delay",
    ("action.gain", "down"): "weaker actions",
    ("physics.mass", "up"): "a heavier body",
    ("physics.mass", "down"): "a lighter body",
    ("physics.friction", "up"): "more friction",
    ("physics.friction", "down"): "less friction",
    ("physics.push", "up"): "pushes",
}


def stress_record(stress: Stress) -> dict[str, Any]:
    rules = {}
    for name, rule in stress.items():
        ladders = [
            vars(ladder) | {"levels": list(map(level_record, ladder.levels))}
            for ladder in rule.ladders
        ]
        rules[name] = vars(rule) | {
            "undisturbed": level_record(rule.undisturbed),
            "ladders": ladders,
        }
    return {
        "format": stress.format,
        "passes": stress.passes,
        "episodes": stress.episodes,
        "warnings": stress.warnings,
        "rules": rules,
    }


def show_stress(screen: Screen, stress: Stress) -> None:
    verdict = headline(stress), "" if stress else "broken"
    screen.say((details_of(stress).title, "bold"), ": ", verdict)
    for name in stress:
        screen.gap()
        screen.say((sentence(stress, name), "" if stress[name] else "broken"))
        screen.say((details_of(stress).rules.sentence(name), "dim"), indent=2)
        show_rule(screen, stress, name)
    screen.gap()
    for note in notes(stress):
        screen.say((note, "dim"))


def show_rule(screen: Screen, stress: Stress, name: str) -> None:
    """A rule's table, and the failure at its weakest point."""
    rule = stress[name]
    ladders = weakest_first(rule.ladders)
    rows: list[list[Part]] = [["disturbance", "passes up to", "next level"]]
    rows += [[ladder_name(one), amount(one, one.tolerance), next_level(one)] for one in ladders]
    if ladders:
        screen.gap()
        screen.table(rows)
    for remark in remarks(stress, name):
        screen.gap()
        screen.say(remark)
    weakest = ladders[0].levels[-1] if ladders else rule.undisturbed
    if weakest.failure is not None:
        screen.gap()
        place = f"With {level_name(ladders[0], weakest)}" if ladders else "Undisturbed"
        result = weakest.failure[name]
        screen.say(
            f"{place}, {weakest.failure.trace.name} is {wording.ending(result)}: {result.why()}"
        )
        command = details_of(stress).replays.get(weakest.failure.trace.name)
        if command:
            screen.command(command)


def headline(stress: Stress) -> str:
    """The leading sentence, to follow the names of the env and the agent."""
    failing = [name for name, rule in stress.items() if not rule.undisturbed]
    ladders = weakest_first([ladder for rule in stress.values() for ladder in rule.ladders])
    said = []
    if failing:
        one = f"{wording.rule_name(failing[0])} does"
        subject = one if len(failing) == 1 else f"{len(failing):,} rules do"
        said.append(f"{subject} not pass undisturbed")
    if ladders:
        said.append(_sensitivity(ladders, "the other rules pass" if failing else "it passes"))
    return "; ".join(said)


def _sensitivity(ladders: list[Ladder], passing: str) -> str:
    """A ladder that stopped undecided may have done so by chance, so it shows no sensitivity."""
    for verdict in ("short", "undecided"):
        stopped = [ladder for ladder in ladders if ladder.levels[-1].verdict == verdict]
        words = list(dict.fromkeys(map(_in_words, stopped)))[:_MOST_NAMED]
        if words and verdict == "short":
            return f"it is most sensitive to {', and to '.join(words)}"
        if words:
            return f"it is not shown to pass with {', or with '.join(words)}"
    return f"{passing} every level tried"


def _in_words(ladder: Ladder) -> str:
    other = f"{'higher' if ladder.direction == 'up' else 'lower'} {ladder.name}"
    return _IN_WORDS.get((ladder.name, ladder.direction), other)


def weakest_first(ladders: list[Ladder]) -> list[Ladder]:
    """Disturbances share no unit, so this goes by the share of its levels that a ladder passes."""

    def strength(ladder: Ladder) -> tuple[float, float]:
        passed = sum(level.passes for level in ladder.levels)
        return passed / (len(ladder.levels) + len(ladder.untried)), ladder.levels[-1].interval[1]

    return sorted(ladders, key=strength)


def sentence(stress: Stress, name: str) -> str:
    """How a rule does undisturbed, and whether it passes the levels that were given."""
    rule = stress[name]
    first = rule.undisturbed
    subject = wording.rule_name(name)
    required = f"the required {100 * rule.required:.10g}%"
    if rule.undecided:
        return f"{subject} is undecided, and so has no tolerance: {'; and '.join(rule.undecided)}"
    if not first:
        verb = "falls short of" if first.verdict == "short" else "is not shown to reach"
        return f"{subject} {verb} {required} undisturbed, and so has no tolerance: {counts(first)}."
    held = f"{first.traces - first.failures:,} of {counted(first.traces, 'episode')}"
    but = "" if rule else ", but not at every level given"
    return f"{subject} reaches {required} undisturbed, where it holds in {held}{but}."


def ladder_name(ladder: Ladder) -> str:
    is_one_sided = ladder.usual == 0 and ladder.direction == "up"
    return ladder.name if is_one_sided else f"{ladder.name}, {ladder.direction}"


def level_name(ladder: Ladder, level: Level) -> str:
    """As --vary takes it."""
    return f"{ladder.name}={wording.group_value(level.value)}"


def amount(ladder: Ladder, value: float | None) -> str:
    if value is None:
        return "none"
    if ladder.name.startswith(_FACTORS):
        return f"{100 * (value - 1):+.10g}%"
    if _in_words(ladder) == "delay":
        return counted(int(value), "step")
    return wording.group_value(value)


def next_level(ladder: Ladder) -> str:
    last = ladder.levels[-1]
    if last:
        return "not tried"
    verdict = "falls short" if last.verdict == "short" else "undecided"
    return f"{amount(ladder, last.value)}: {counts(last)}, {verdict}"


def counts(level: Level) -> str:
    """Why a level does not pass."""
    if not level.traces:
        return "no episode counts"
    if level.untriggered == level.traces:
        return "never triggered"
    unsure = f" ({level.unsure:,} unsure)" if level.unsure else ""
    early = f", and {level.ended_early:,} ended early" if level.ended_early else ""
    return f"fails {level.failures:,} of {level.traces:,}{unsure}{early}"


def remarks(stress: Stress, name: str) -> Iterator[str]:
    """What may make a rule's tolerances look better than they are."""
    rule = stress[name]
    first = rule.undisturbed
    levels = [
        (level_name(ladder, level), level) for ladder in rule.ladders for level in ladder.levels
    ]
    where, level = max([("no disturbance", first), *levels], key=lambda pair: pair[1].too_short)
    if level.too_short:
        rules = details_of(stress).rules
        own = rules.rules[rules.position(name)]
        yield (
            f"With {where}, {counted(level.too_short, 'episode')} ended before the rule's window "
            f"opened, and are in no rate; {excuse_for_early_end(own)}."
        )
    if any(level.ended_early and level.verdict == "undecided" for _, level in levels):
        yield (
            "If more episodes than undisturbed end before they test the rule, a level passes only "
            f"if it would with those as failures; {excuse_for_wanted_end()}."
        )
    passed = [pair for pair in levels if pair[1] and pair[1].lengths.centre < first.lengths.centre]
    shorter = [pair for pair in passed if clearly_differ(pair[1].lengths, first.lengths)]
    if shorter:
        where, level = min(shorter, key=lambda pair: pair[1].lengths.centre)
        usual = first.lengths.centre, "the undisturbed run"
        yield wording.unequal_lengths((level.lengths.centre, where), usual)


def notes(stress: Stress) -> list[str]:
    """What the answer does not show."""
    details = details_of(stress)
    ends = [ladder.levels[-1] for rule in stress.values() for ladder in rule.ladders]
    said = [f"{counted(stress.episodes, 'episode')} were run."]
    if ends:
        said[0] += " A tolerance speaks of the levels tried, with one disturbance at a time."
    if details.varied:
        varied = ", ".join(details.varied)
        said.append(f"Even the undisturbed episodes have these conditions: {varied}.")
    ends += [rule.undisturbed for rule in stress.values() if not rule.undecided]
    if any(level.verdict == "undecided" and level.failures for level in ends):
        said.append(for_caller("An undecided level may be settled with a greater --episodes N."))
    if not details.is_logged and any(level.failure is not None for level in ends):
        said.append(for_caller("To replay the failures, run this again with --log FILE."))
    return said
