"""Terminal output of `check`: the outcomes that a model allows for each rule."""

from collections.abc import Hashable, Iterator

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.status import Outcome
from rsa_sim.errors import counted
from rsa_sim.logic.printer import abridged
from rsa_sim.models.checking import Check, Finding
from rsa_sim.report import wording
from rsa_sim.report.terminal import Screen

_RUN_ENDS = 10


def show_check(screen: Screen, title: str, check: Check) -> None:
    bound = "runs of any length"
    if check.horizon is not None:
        bound = f"episodes of up to {counted(check.horizon, 'action')}"
    screen.say((title, "bold"), f": {counted(len(check.model.states), 'state')}, {bound}")
    for finding in check.findings:
        screen.gap()
        style = "broken" if finding.fails else "kept" if _is_plain_pass(finding) else "untriggered"
        screen.say((finding.rule.name, "bold"), ": ", (_headline(finding), style))
        screen.say(abridged(finding.rule.formula, 400), indent=2)
        screen.say((check.rules.sentence(finding.rule.name), "dim"), indent=2)
        for cause in finding.undecided:
            screen.say(("undecided", "untriggered"), f": {cause}", indent=2)
        for fact in _facts(finding, check.horizon):
            screen.say(fact, indent=2)
    screen.gap()
    names = ", ".join(check.conflict)
    if len(check.conflict) == 1:
        screen.say(("The rules cannot all hold", "broken"), f": {names} cannot, even alone.")
    elif check.conflict:
        cause = f": {names} conflict, and no smaller part of them does."
        screen.say(("The rules cannot all hold together", "broken"), cause)
    elif check.best_together is None:
        screen.say("All the rules can hold together.")
    else:
        best = wording.chance(check.best_together, 4)
        screen.say(f"All the rules can hold together, at best with probability {best}.")


def _facts(finding: Finding, horizon: int | None) -> Iterator[str]:
    broken = finding.runs.get(Outcome.BROKEN)
    if broken is not None:
        is_late = horizon is not None and len(broken.trace) - 1 > horizon
        yield f"shortest breach{', beyond the horizon' * is_late}: {_run_text(broken)}"
        yield f"why: {broken.rules[0].why()}"
    kept = finding.runs.get(Outcome.KEPT)
    if kept is not None:
        yield "can be kept" if finding.chances else f"can be kept, as in: {_run_text(kept)}"
    elif finding.can_trigger:
        yield "cannot be kept" + " once it is triggered" * finding.rule.needs_trigger
    if finding.chances:
        chances = (f"{word} {wording.chance(value, 4)}" for word, value in finding.chances.items())
        yield f"probability that it holds: {', '.join(chances)}"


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
