"""Terminal output of `check`: the outcomes that a model allows for each rule."""

from collections.abc import Hashable

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.status import Outcome
from rsa_sim.errors import counted
from rsa_sim.logic.printer import abridged
from rsa_sim.models.checking import Check, Finding
from rsa_sim.report import wording
from rsa_sim.report.terminal import Screen

_RUN_ENDS = 10


def show_check(screen: Screen, title: str, check: Check) -> None:
    bound = (
        "runs of any length"
        if check.horizon is None
        else f"episodes of up to {counted(check.horizon, 'action')}"
    )
    screen.say((title, "bold"), f": {counted(len(check.model.states), 'state')}, {bound}")
    for finding in check.findings:
        screen.gap()
        style = "broken" if finding.fails else "kept" if _is_plain_pass(finding) else "untriggered"
        screen.say((finding.rule.name, "bold"), ": ", (_headline(finding), style))
        screen.say(abridged(finding.rule.formula, 400), indent=2)
        screen.say((check.rules.sentence(finding.rule.name), "dim"), indent=2)
        for cause in finding.undecided:
            screen.say(("undecided", "untriggered"), f": {cause}", indent=2)
        if (broken := finding.runs.get(Outcome.BROKEN)) is not None:
            is_late = check.horizon is not None and len(broken.trace) - 1 > check.horizon
            screen.say(
                f"shortest breach{', beyond the horizon' * is_late}: {_run_text(broken)}", indent=2
            )
            screen.say(f"why: {broken.rules[0].why()}", indent=2)
        if (kept := finding.runs.get(Outcome.KEPT)) is not None:
            screen.say(
                "can be kept" + ("" if finding.chances else f", as in: {_run_text(kept)}"), indent=2
            )
        elif finding.can_trigger:
            screen.say(
                "cannot be kept" + " once it is triggered" * finding.rule.needs_trigger, indent=2
            )
        if finding.chances:
            chances = ", ".join(
                f"{word} {wording.chance(value, 4)}" for word, value in finding.chances.items()
            )
            screen.say(f"probability that it holds: {chances}", indent=2)
    screen.gap()
    if len(check.conflict) == 1:
        screen.say(
            ("The rules cannot all hold", "broken"), f": {check.conflict[0]} cannot, even alone."
        )
    elif check.conflict:
        screen.say(
            ("The rules cannot all hold together", "broken"),
            f": {', '.join(check.conflict)} conflict, and no smaller part of them does.",
        )
    else:
        best = (
            ""
            if check.best_together is None
            else f", at best with probability {wording.chance(check.best_together, 4)}"
        )
        screen.say(f"All the rules can hold together{best}.")


def _is_plain_pass(finding: Finding) -> bool:
    return not finding.undecided and finding.can_trigger and Outcome.UNFINISHED not in finding.runs


def _headline(finding: Finding) -> str:
    if Outcome.BROKEN in finding.runs:
        return "can be broken"
    if finding.undecided:
        return "is undecided"
    if not finding.can_trigger:
        return "never triggers, so nothing tests it"
    if _is_plain_pass(finding):
        return "cannot be broken, always holds"
    can_hold = finding.runs.keys() & {Outcome.KEPT, Outcome.UNTRIGGERED}
    return "cannot be broken, may stay unfinished" + ("" if can_hold else ", and never holds")


def _run_text(run: Assessment) -> str:
    states = [_state_text(state) for state in run.trace.states or ()]
    if len(states) > 2 * _RUN_ENDS + 1:
        states[_RUN_ENDS:-_RUN_ENDS] = [f"({len(states) - 2 * _RUN_ENDS:,} more)"]
    return " ".join(states)


def _state_text(state: Hashable) -> str:
    if isinstance(state, tuple):
        return f"[{','.join(map(str, state))}]"
    return repr(state) if " " in str(state) else str(state)
