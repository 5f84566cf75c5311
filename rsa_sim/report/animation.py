"""A GIF of an episode, or of two side by side, with the step and each rule's failure marked."""

import io
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from PIL import Image, ImageDraw, ImageFont

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.status import Outcome
from rsa_sim.errors import printable, shorten
from rsa_sim.files.output import write_whole
from rsa_sim.questions.what_if.result import WhatIf, details_of
from rsa_sim.report.page.frames import Frame

Pictures = dict[int, Image.Image]  # By step.

_LEAST_WIDTH, _MOST_SIDE = 360, 600
_MOST_FRAMES = 1001
_PAIR_SIDE, _PAIR_FRAMES = 420, 401
_MOST_LINES, _LINE_HEIGHT, _BAR_HEIGHT, _MARGIN = 4, 20, 8, 8
# Browsers slow down a GIF whose frames are shorter than 20 ms.
_LEAST_MS, _PAUSE_MS = 20, 1200
_PAPER, _INK, _RED = (0, 0, 0), (255, 255, 255), (255, 96, 88)
_TRACK, _PLAYED = (84, 88, 98), (110, 168, 254)
_GREEN = (88, 214, 141)


class _Failure(NamedTuple):
    step: int
    text: str


class Animation:
    """Of a long episode it keeps evenly spaced steps, the last, and those at which rules fail.

    One of two that stand side by side has a `title`, which is green during the `marked` steps.
    """

    def __init__(
        self,
        result: Assessment,
        frames_per_second: float | None,
        title: str = "",
        marked: range = range(0),
    ) -> None:
        self.trace, self._title, self._marked = result.trace, title, marked
        self._steps, self._ended = result.trace.steps, result.trace.ended
        self._failures = sorted(_failures(result))
        self.pauses = {self._steps[-1], *marked[:1], *(failure.step for failure in self._failures)}
        self.stride = math.ceil(len(self._steps) / _MOST_FRAMES)
        self._frames_per_second = frames_per_second or 30
        self._lines = 1 + bool(title) + min(len(self._failures), _MOST_LINES)
        self._font = ImageFont.load_default(14)
        self.pictures: Pictures = {}
        self._size: tuple[int, int] | None = None

    def adding(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Pass on a frame for each step, and keep what the animation needs of it."""
        for step, frame in zip(self._steps, frames, strict=True):
            if step % self.stride == 0 or step in self.pauses:
                self.pictures[step] = _with_palette(self._picture(step, frame))
            yield frame

    def write(self, path: str) -> None:
        first, *others = self.pictures.values()
        usual = max(_LEAST_MS, round(1000 * self.stride / self._frames_per_second))
        times = [_PAUSE_MS if n in self.pauses else usual for n in self.pictures]
        data = io.BytesIO()
        first.save(data, "GIF", save_all=True, append_images=others, duration=times, loop=0)
        write_whole(path, data.getvalue())

    def _picture(self, step: int, frame: Frame) -> Image.Image:
        scene = Image.fromarray(frame)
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


def write_side_by_side(result: WhatIf, path: str) -> None:
    """The failed episode on the left, and on the right the rescued one, if there is one."""
    details, rescue = details_of(result), result.rescue
    sides = [Animation(details.failed, details.frames_per_second, "as logged")]
    if rescue and details.rescued is not None:
        held = range(rescue.step, rescue.step + details.held + 1)
        title = f"from step {rescue.step}: {shorten(printable(details.action_name), 34)}"
        sides.append(Animation(details.rescued, details.frames_per_second, title, held))
    left, right = sides[0], sides[-1]
    left.pauses = right.pauses = left.pauses | right.pauses
    left.stride = right.stride = math.ceil(max(len(left.trace), len(right.trace)) / _PAIR_FRAMES)
    for side in sides:
        deque(side.adding(details.frames(side.trace)), maxlen=0)
    if left is not right:
        left.pictures = dict(_joined(left.pictures, right.pictures))
    left.write(path)


def _joined(left: Pictures, right: Pictures) -> Iterator[tuple[int, Image.Image]]:
    """It empties both. The shorter episode stays on its last picture."""
    first, second = left[0], right[0]
    size = first.width + _MARGIN + second.width, max(first.height, second.height)
    for step in sorted(left | right):
        first, second = left.pop(step, first), right.pop(step, second)
        both = Image.new("RGB", size, _PAPER)
        both.paste(first, (0, 0))
        both.paste(second, (first.width + _MARGIN, 0))
        yield step, _with_palette(both)


def _failures(result: Assessment) -> Iterator[_Failure]:
    for rule in result.rules:
        name = "rule " * rule.name.isdecimal() + shorten(printable(rule.name), 26)
        if rule.outcome in (Outcome.BROKEN, Outcome.UNSURE):
            yield _Failure(rule.step, f"{name}: {rule.outcome} at step {rule.step}")
        elif rule.outcome is Outcome.UNFINISHED:
            yield _Failure(rule.step, f"{name}: unfinished at the end")


def _fitted(width: int, height: int, most_side: int) -> tuple[int, int]:
    """Small pictures grow by a whole factor, which keeps their pixels sharp."""
    scale = min(math.ceil(_LEAST_WIDTH / width), most_side / max(width, height))
    return max(1, round(width * scale)), max(1, round(height * scale))


def _with_palette(picture: Image.Image) -> Image.Image:
    """A byte a pixel, which is what a GIF holds."""
    return picture.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
