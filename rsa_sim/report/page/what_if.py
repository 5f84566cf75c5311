"""What the page of `what_if` shows: the failed episode and the rescued one, with the chance."""

from typing import Any

from rsa_sim.errors import RsaError, missing_extra
from rsa_sim.questions.what_if.result import Chance, WhatIf, details_of
from rsa_sim.report import what_if
from rsa_sim.report.page.contents import DATA_BYTES, Values, timeline
from rsa_sim.report.page.frames import pictures
from rsa_sim.report.video.stills import Stills, what_if_stills


class WhatIfPage:
    """Replays the episodes for their frames once, however often the page is made."""

    def __init__(self, result: WhatIf, stills: dict[str, Stills] | None = None) -> None:
        stills = stills or what_if_stills(result)
        self._result = result
        self._sides = {side: found.result for side, found in stills.items()}
        self._notes = what_if.notes(result)
        self._urls = {}
        try:
            self._urls = {side: pictures(found) for side, found in stills.items()}
        except (RsaError, ModuleNotFoundError) as error:
            cause = error if isinstance(error, RsaError) else missing_extra(error, "frames")
            self._notes.append(f"There are no frames: {cause}.")

    def __call__(self, parts: int) -> Values:
        result = self._result
        views = {}
        parts *= len(self._sides)
        for side, found in self._sides.items():
            opens = [found[result.rule].number, min(result.step, found.trace.steps[-1])]
            twin = "rescued" if side == "failed" else "failed"
            more: Values = {"side": side, "twin": twin, "opens": opens}
            more["chance"] = self._chance(side)
            if side == "rescued":  # It is not in the source.
                more |= {"command": None, "advice": "`what-if --log FILE` keeps it for `explain`."}
            step = result.rescue.step if result.rescue else None
            room = DATA_BYTES // parts
            urls = self._urls.get(side)
            views[side] = timeline(found, parts, room, urls, step, **more)
        failure, *answers = what_if.leading_sentences(result)
        return {
            "template": "what_if.html",
            "title": "What if",
            "verdict": failure,
            "mark": "broken",
            "answers": answers,
            "warnings": result.warnings,
            "rule_count": len(self._sides["failed"]),
            "chance": result.chance,
            "notes": self._notes,
            "views": views,
        }

    def _chance(self, side: str) -> dict[str, Any]:
        """The rescued episode shares the failed one's chance up to the rescue, then has its own."""
        rescue = self._result.rescue
        details = details_of(self._result)
        points = [vars(point) for point in self._result.chance]
        if rescue and side == "rescued":
            own = Chance.sampled(rescue.step, rescue.kept, rescue.samples)
            if not details.is_random:
                own = Chance.yes_or_no(rescue.step, True)
            points = [point for point in points if point["step"] <= rescue.step]
            points.append(vars(own) | {"isRescued": True})
        return {
            "rule": self._result.rule,
            "points": points,
            "rescue": rescue and [rescue.step, rescue.step + details.held - 1],
        }
