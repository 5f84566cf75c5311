"""From a formula to text that parses back to it."""

from collections.abc import Callable, Iterator

from rsa_sim.errors import shorten
from rsa_sim.logic.formula import Formula, Op
from rsa_sim.logic.names import label_text

_BINDING = {Op.IFF: 0, Op.IMPLIES: 1, Op.OR: 2, Op.AND: 3} | dict.fromkeys(
    (Op.UNTIL, Op.WEAK_UNTIL, Op.RELEASE, Op.STRONG_RELEASE, Op.SINCE), 4
)
_TIGHTEST = 5

Layout = list[Formula | str]  # Texts, and formulas that are still to be laid out.


def to_text(formula: Formula) -> str:
    return "".join(pieces([formula], _layout))


def abridged(formula: Formula, width: int = 60) -> str:
    """The formula's text cut to `width`, in time that does not depend on its size."""
    text = ""
    for piece in pieces([formula], _layout):
        text += piece
        if len(text) > width:
            break
    return shorten(text, width)


def pieces(start: Layout, layout_of: Callable[[Formula], Layout]) -> Iterator[str]:
    """The texts of `start` in order, with each formula laid out in its place."""
    stack = start[::-1]
    while stack:
        item = stack.pop()
        if isinstance(item, str):
            yield item
        else:
            stack += reversed(layout_of(item))


def _layout(formula: Formula) -> Layout:
    op = formula.op
    symbol = f"{op}{formula.seconds or formula.window}"
    match formula.children:
        case (only,) if only.op in _BINDING or only.comparison:
            return [symbol, "(", only, ")"]
        case (only,):
            return [symbol, "" if op is Op.NOT else " ", only]
        case (left, right):
            # A chain of one operator needs no brackets; `a U (b R c)` reads better with them.
            return [
                *_operand(left, op),
                f" {symbol} ",
                *([right] if right.op is op else _operand(right, op)),
            ]
    if formula.comparison:
        return [formula.comparison.text]
    return [label_text(formula.label) if op is Op.LABEL else op.value]


def _operand(formula: Formula, parent: Op) -> Layout:
    binds_tighter = _BINDING.get(formula.op, _TIGHTEST) > _BINDING[parent]
    return [formula] if binds_tighter else ["(", formula, ")"]
