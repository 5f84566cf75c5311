"""Choosing the steps of an episode that get a frame, and drawing each once for page and video."""

import io
import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.trace import Trace
from rsa_sim.progress import progress
from rsa_sim.questions.what_if.result import WhatIf, details_of

# It replays a trace, and yields the number and the RGB array of each of the given steps.
Draw = Callable[[Trace, Collection[int]], Iterable[tuple[int, Any]]]

_MOST_BY_DEFAULT = 300
_MOST_IF_ASKED = 1001
_STRETCH = 200
_SIDE_STEPS = 40  # After a failure, and before a rescue.
_OUTLINE_FRAMES = 20


@dataclass
class Stills:
    """The frames of one episode. They are drawn at the first use of `pngs`.

    Attributes:
        draw: Replays the episode.
        stretch: The steps to show. It skips some if there are too many.
        marks: Steps that are never skipped: the failures, and the start of a rescue.
        has_outline: Whether the rest of the episode gets a few frames too, for a page.
        original: The episode that this one repeats, and the last step that they share.
    """

    result: Assessment
    draw: Draw
    stretch: range
    marks: list[int]
    has_outline: bool
    original: "tuple[Stills, int] | None" = None

    def shown(self) -> list[int]:
        """The steps of a video. Beside a longer episode, this one stays on its last step."""
        whole = range(self.stretch.start, self.stretch.stop)
        steps = {*self.stretch, whole[-1], *filter(whole.__contains__, self.marks)}
        return sorted({min(step, self.result.trace.steps[-1]) for step in steps})

    @cached_property
    def pngs(self) -> dict[int, bytes]:
        """By step. As arrays, a thousand frames would take a gigabyte."""
        from PIL import Image

        steps = self.result.trace.steps
        wanted = set(self.shown())
        if self.has_outline:
            wanted.update(_thinned(steps, _OUTLINE_FRAMES), [steps[-1]])
            wanted.update(step for step in self.marks[:_OUTLINE_FRAMES] if step in steps)
        found = {}
        if self.original:
            other, last = self.original
            found = {step: png for step, png in other.pngs.items() if step <= last}
            wanted = {step for step in wanted if step > last}
        with progress("frames", len(wanted)) as advance:
            for step, frame in self.draw(self.result.trace, wanted):
                file = io.BytesIO()
                Image.fromarray(frame).save(file, "PNG", compress_level=1)
                found[step] = file.getvalue()
                advance(1)
        return found


def replay_stills(
    result: Assessment, draw: Draw, asked: range | None = None, *, for_page: bool = True
) -> Stills:
    """The `asked` steps, or else those around the first failure."""
    marks = _failing_steps(result)
    stretch = _stretch(result.trace.steps, marks[:1], asked)
    return Stills(result, draw, stretch, marks, for_page and asked is None)


def what_if_stills(
    result: WhatIf, asked: range | None = None, *, for_page: bool = True
) -> dict[str, Stills]:
    """The same steps of the "failed" episode, and of the "rescued" one if there is one."""
    details = details_of(result)
    sides = [side for side in (details.failed, details.rescued) if side is not None]
    moments = [result.step, *([result.rescue.step] if result.rescue else [])]
    stretch = _stretch(max((side.trace.steps for side in sides), key=len), moments, asked)
    marks = moments + [step for side in sides for step in _failing_steps(side)]
    plan = stretch, marks, for_page and asked is None
    stills = {"failed": Stills(details.failed, details.frames, *plan)}
    if result.rescue and details.rescued is not None:
        original = stills["failed"], result.rescue.step
        stills["rescued"] = Stills(details.rescued, details.frames, *plan, original)
    return stills


def _failing_steps(result: Assessment) -> list[int]:
    return sorted({rule.step for rule in result.rules if not rule.holds})


def _stretch(steps: range, moments: list[int], asked: range | None) -> range:
    if asked is not None:
        return _thinned(range(asked.start, min(asked.stop, steps.stop)), _MOST_IF_ASKED)
    if moments and len(steps) > _MOST_BY_DEFAULT:
        start = min(moments) - _SIDE_STEPS
        stop = min(max(moments) + _SIDE_STEPS + 1, steps.stop)
        steps = range(max(min(start, stop - _STRETCH), steps.start), stop)
    return _thinned(steps, _MOST_BY_DEFAULT)


def _thinned(steps: range, most: int) -> range:
    return range(steps.start, steps.stop, math.ceil(len(steps) / most))
