"""The parts that every chart is made of: axes, lines, bands and points, on a square of 100."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from typing import NamedTuple

_MOST_GAPS = 4.9  # Just under 5, which would mark a rate at every 20%.

_WORD_END = re.compile(r"(?<=[-_/\\:# ])|(?=\.[a-z])")
_SEPARATORS = "-_/\\:# "

Numbers = Iterable[float]


class Link(NamedTuple):
    """What something on a page opens: the episode at a `position` of a `side`, at a `rule`."""

    position: int
    rule: str | None = None
    side: str = ""


class Tick(NamedTuple):
    place: float  # In percent, from the left or from the bottom.
    text: str


class Axis(NamedTuple):
    low: float
    high: float
    ticks: list[Tick]
    title: str = ""

    def place(self, value: float) -> float:
        # In halves, since the whole range may be too large for a float.
        return 100 * ((value / 2 - self.low / 2) / (self.high / 2 - self.low / 2))


class Point(NamedTuple):
    x: float
    y: float
    look: str
    text: str
    link: Link | None


class Chart:
    """`paths` has SVG path data by its class. `description` stands in for the picture."""

    def __init__(self, kind: str, title: str, caption: str, x: Axis, y: Axis) -> None:
        self.kind = kind
        self.title = title
        self.caption = caption
        self.x = x
        self.y = y
        self.description = f"{title} {caption}"
        self.paths: dict[str, str] = {}
        self.points: list[Point] = []

    def line(self, xs: Numbers, ys: Numbers, look: str = "line") -> None:
        points = self._points(xs, ys)
        self._add(look, f"M{points[0]} L{' '.join(points)}")

    def band(self, xs: Sequence[float], lows: Numbers, highs: Numbers, look: str = "band") -> None:
        self._add(look, f"M{' '.join(self._points(xs, lows) + self._points(xs, highs)[::-1])}Z")

    def vertical(self, x: float, text: str = "") -> None:
        self._add("divider", f"M{self.x.place(x):.2f},0V100")
        if text:
            self.point(x, self.y.high, "note", text)

    def horizontal(self, y: float) -> None:
        self._add("divider", f"M0,{100 - self.y.place(y):.2f}H100")

    def point(self, x: float, y: float, look: str, text: str, link: Link | None = None) -> None:
        self.points.append(Point(self.x.place(x), self.y.place(y), look, text, link))

    def _points(self, xs: Numbers, ys: Numbers) -> list[str]:
        pairs = zip(xs, ys, strict=True)
        return [f"{self.x.place(x):.2f},{100 - self.y.place(y):.2f}" for x, y in pairs]

    def _add(self, look: str, path: str) -> None:
        self.paths[look] = f"{self.paths.get(look, '')} {path}".lstrip()


def short(number: float) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if size <= abs(number) < 1000 * size:
            return f"{number / size:.6g}{suffix}"
    return f"{number:.6g}"


def distinct_parts(names: Iterable[str], width: int = 40) -> dict[str, str]:
    """A text of up to `width` letters for each name. Long names leave out the words they share."""
    texts = {name: name for name in names}
    if len(texts) > 1 and max(map(len, texts)) > width:
        split = [list(filter(None, _WORD_END.split(name))) for name in texts]
        spare = max(0, min(map(len, split)) - 1)  # Each name keeps a word.
        start = min(spare, _shared(split))
        end = min(spare - start, _shared(map(reversed, split)))
        for name, words in zip(texts, split, strict=True):
            own = "".join(words[start : len(words) - end])
            texts[name] = "…" * bool(start) + (f"{own.rstrip(_SEPARATORS)}…" if end else own)
    half = (width - 1) // 2
    return {
        name: text if len(text) <= width else f"{text[:half]}…{text[-half:]}"
        for name, text in texts.items()
    }


def _shared(names: Iterable[Iterable[str]]) -> int:
    """How many words all the names start with."""
    columns = zip(*names, strict=False)
    return len(list(takewhile(lambda words: len(set(words)) == 1, columns)))


def number_axis(
    values: Numbers, title: str = "", margin: float = 0, text: Callable[[float], str] = short
) -> Axis:
    """Over some finite values and a `margin` of their range. Ticks are at round numbers."""
    low, *_, high = sorted([*values] * 2)
    half = high / 2 - low / 2
    more = margin * 2 * half if half > max(1e-9 * abs(high), 1e-300) else max(abs(low), 1)
    axis = Axis(max(low - more, -1e308), min(high + more, 1e308), [], title)
    rough = (axis.high / 2 - axis.low / 2) / (_MOST_GAPS / 2)
    power = 10.0 ** math.floor(math.log10(rough))
    gap = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= rough)
    marked = (n * gap for n in range(math.ceil(axis.low / gap), math.floor(axis.high / gap) + 1))
    axis.ticks.extend(Tick(axis.place(value), text(value)) for value in marked)
    return axis


def count_axis(total: float, title: str = "") -> Axis:
    return number_axis((0, total), title, text=lambda n: short(n) * float(n).is_integer())


def named_axis(names: Sequence[str], title: str = "") -> Axis:
    """The names stand at 0, 1, 2 and so on, each with a width of 1."""
    axis = Axis(-0.5, len(names) - 0.5, [], title)
    texts = distinct_parts(names, 20)
    axis.ticks.extend(Tick(axis.place(n), texts[name]) for n, name in enumerate(names))
    return axis


def scatter(number: int, width: float = 0.7) -> float:
    """An offset for the point of some number, so that equal points lie evenly spread."""
    return width * ((0.5 + number * 0.618034) % 1 - 0.5)


RATES = number_axis((0, 1), text="{:.0%}".format)
