"""What the page of `stress` shows: each rule's ladders, with their rates and intervals."""

from rsa_sim.questions.stress.result import Ladder, RuleStress, Stress, details_of
from rsa_sim.report import stress as words
from rsa_sim.report.page.contents import Values, with_timelines
from rsa_sim.report.page.episodes import Episodes
from rsa_sim.report.page.timeline.view import MOST_RULES

_MOST_LEVELS = 4000  # Rows of the tables, in all.
_MARKS = {"passes": "kept", "short": "broken", "undecided": "undecided"}


def stress_page(result: Stress, parts: int) -> Values:
    details = details_of(result)
    episodes = Episodes()
    positions: dict[int, int] = {}  # Several rules may fail in one episode.
    rules = []
    room = _MOST_LEVELS // parts
    for name in sorted(result, key=lambda name: result[name].passes)[:MOST_RULES]:
        if room <= 0:
            break
        rule = result[name]
        ladders = [_ladder(rule, ladder) for ladder in words.weakest_first(rule.ladders)]
        undisturbed = {"title": "Undisturbed", "answer": "", "rows": [("usual", rule.undisturbed)]}
        ladders = ladders or [undisturbed]
        for ladder in ladders:
            ladder["last"] = ladder["rows"][-1][1]
            failure = ladder["last"].failure
            if failure is not None:
                ladder["position"] = positions.setdefault(id(failure), len(positions))
                episodes.add(ladder["position"], failure)
            room -= len(ladder["rows"])
        rules.append(
            {
                "name": name,
                "meaning": details.rules.sentence(name),
                "required": rule.required,
                "sentence": words.sentence(result, name),
                "remarks": list(words.remarks(result, name)),
                "ladders": ladders,
            }
        )
    is_short = any(rule.verdict == "short" for rule in result.values())
    return with_timelines(episodes, parts) | {
        "template": "stress.html",
        "title": details.title,
        "verdict": words.headline(result),
        "mark": "unclear" if result else "broken" if is_short else "undecided",
        "marks": _MARKS,
        "warnings": result.warnings,
        "rule_count": len(rules),
        "left_out": len(result) - len(rules),
        "rules": rules,
        "replays": details.replays,
        "notes": words.notes(result),
    }


def _ladder(rule: RuleStress, ladder: Ladder) -> Values:
    rows = [(words.amount(ladder, level.value), level) for level in ladder.levels]
    answer = f"passes up to {words.amount(ladder, ladder.tolerance)}"
    return {
        "title": words.ladder_name(ladder),
        "answer": "passes no level" if ladder.tolerance is None else answer,
        "rows": [("usual", rule.undisturbed), *rows],
    }
