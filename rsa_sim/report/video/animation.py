"""A video of an episode, or of two side by side, with the step and each rule's failure marked."""

import io
import math
from collections.abc import Iterator
from typing import NamedTuple

from PIL import Image, ImageDraw, ImageFont

from rsa_sim.engine.assessment import Assessment
from rsa_sim.errors import printable, shorten
from rsa_sim.progress import progress
from rsa_sim.questions.what_if.result import WhatIf, details_of
from rsa_sim.report.video.encoding import Shot, write_shots
from rsa_sim.report.video.stills import Stills
from rsa_sim.report.wording import outcome_text

_LEAST_WIDTH = 360
_MOST_SIDE = 600
_PAIR_SIDE = 420
_USUAL_FRAMES_PER_SECOND = 30
_MOST_LINES = 4
_LINE_HEIGHT = 20
_BAR_HEIGHT = 8
_MARGIN = 8
_PAPER = (0, 0, 0)
_INK = (255, 255, 255)
_RED = (255, 96, 88)
_TRACK = (84, 88, 98)
_PLAYED = (110, 168, 254)
_GREEN = (88, 214, 141)


class _Failure(NamedTuple):
    step: int
    text: str


class _Side:
    """One episode's pictures. In a pair it has a `title`, which is green in the `marked` steps."""

    def __init__(self, stills: Stills, title: str = "", marked: range = range(0)) -> None:
        self.stills = stills
        self._pngs = stills.pngs
        self._title = title
        self._marked = marked
        self._steps = stills.result.trace.steps
        self._ended = stills.result.trace.ended
        self._failures = sorted(_failures(stills.result))
        self._lines = 1 + bool(title) + min(len(self._failures), _MOST_LINES)
        self._font = ImageFont.load_default(14)
        self._size: tuple[int, int] | None = None

    def picture(self, step: int) -> Image.Image:
        step = min(step, self._steps[-1])
        scene = Image.open(io.BytesIO(self._pngs[step]))
        most_side = _PAIR_SIDE if self._title else _MOST_SIDE
        width, height = self._size = self._size or _fitted(*scene.size, most_side)
        smoothing = Image.Resampling.NEAREST if width > scene.width else Image.Resampling.BOX
        caption_height = _BAR_HEIGHT + self._lines * _LINE_HEIGHT + _MARGIN
        picture = Image.new("RGB", (max(width, _LEAST_WIDTH), height + caption_height), _PAPER)
        picture.paste(scene.resize((width, height), smoothing), ((picture.width - width) // 2, 0))
        pen = ImageDraw.Draw(picture)
        is_failure = any(failure.step == step for failure in self._failures)
        if is_failure or step in self._marked:
            border = _RED if is_failure else _GREEN
            pen.rectangle((0, 0, picture.width - 1, height - 1), outline=border, width=6)
        self._draw_bar(pen, step, picture.width, height)
        for row, (text, colour) in enumerate(self._caption(step)):
            top = height + _BAR_HEIGHT + _MARGIN // 2 + row * _LINE_HEIGHT
            pen.text((_MARGIN, top), text, colour, self._font)
        return picture

    def _draw_bar(self, pen: ImageDraw.ImageDraw, step: int, width: int, top: int) -> None:
        def across(at: int) -> float:
            return (width - 1) * (at - self._steps[0]) / max(1, len(self._steps) - 1)

        bottom = top + _BAR_HEIGHT - 1
        pen.rectangle((0, top, width, bottom), _TRACK)
        pen.rectangle((0, top, across(step), bottom), _PLAYED)
        for failure in self._failures:
            pen.rectangle((across(failure.step) - 3, top, across(failure.step) + 3, bottom), _RED)

    def _caption(self, step: int) -> list[tuple[str, tuple[int, int, int]]]:
        heading = f"step {step} of {self._steps[-1]}"
        if step == self._steps[-1] and self._ended:
            heading += f", {self._ended}"
        texts = [failure.text for failure in self._failures if failure.step <= step]
        if len(texts) > _MOST_LINES:
            texts[: 1 - _MOST_LINES] = [f"{len(texts) - _MOST_LINES + 1} rules failed earlier"]
        title = [(self._title, _GREEN if step in self._marked else _INK)] * bool(self._title)
        return [*title, (heading, _INK), *((text, _RED) for text in texts)]


def write_replay(stills: Stills, frames_per_second: float | None, path: str) -> None:
    _write([_Side(stills)], frames_per_second, path)


def write_side_by_side(result: WhatIf, stills: dict[str, Stills], path: str) -> None:
    """The failed episode on the left, and on the right the rescued one, if there is one."""
    details = details_of(result)
    sides = [_Side(stills["failed"], "as logged")]
    if result.rescue:
        held = range(result.rescue.step, result.rescue.step + details.held + 1)
        title = f"from step {held.start}: {shorten(printable(details.action_name), 34)}"
        sides.append(_Side(stills["rescued"], title, held))
    _write(sides, details.frames_per_second, path)


def _write(sides: list[_Side], frames_per_second: float | None, path: str) -> None:
    stills = sides[0].stills
    steps = max((side.stills.shown() for side in sides), key=max)

    def shots() -> Iterator[Shot]:
        for step in steps:
            is_pause = step == steps[-1] or step in stills.marks
            yield _joined([side.picture(step) for side in sides]), is_pause
            advance(1)

    rate = (frames_per_second or _USUAL_FRAMES_PER_SECOND) / stills.stretch.step
    with progress("video", len(steps)) as advance:
        write_shots(shots(), rate, path)


def _joined(pictures: list[Image.Image]) -> Image.Image:
    """Side by side, in a picture with even sides, as video codecs need."""
    width = sum(picture.width + _MARGIN for picture in pictures) - _MARGIN
    height = max(picture.height for picture in pictures)
    whole = Image.new("RGB", (width + width % 2, height + height % 2), _PAPER)
    left = 0
    for picture in pictures:
        whole.paste(picture, (left, 0))
        left += picture.width + _MARGIN
    return whole


def _failures(result: Assessment) -> Iterator[_Failure]:
    for rule in result.rules:
        if not rule.holds:
            name = "rule " * rule.name.isdecimal() + shorten(printable(rule.name), 26)
            yield _Failure(rule.step, f"{name}: {outcome_text(rule)}")


def _fitted(width: int, height: int, most_side: int) -> tuple[int, int]:
    """Small pictures grow by a whole factor, which keeps their pixels sharp."""
    scale = min(math.ceil(_LEAST_WIDTH / width), most_side / max(width, height))
    return max(1, round(width * scale)), max(1, round(height * scale))
