"""From a formula to text that parses back to it."""

from collections.abc import Iterator

from rsa_sim.errors import shorten
from rsa_sim.logic.formula import Formula, Op
from rsa_sim.logic.tokens import needs_quotes

_BINDING = {Op.IFF: 0, Op.IMPLIES: 1, Op.OR: 2, Op.AND: 3} | dict.fromkeys(
    (Op.UNTIL, Op.WEAK_UNTIL, Op.RELEASE, Op.STRONG_RELEASE), 4
)
_TIGHTEST = 5


def to_text(formula: Formula) -> str:
    return "".join(_pieces(formula))


def abridged(formula: Formula, width: int = 60) -> str:
    """The formula's text cut to `width`, in time that does not depend on its size."""
    text = ""
    for piece in _pieces(formula):
        text += piece
        if len(text) > width:
            break
    return shorten(text, width)


def label_text(label: str) -> str:
    if needs_quotes(label):
        return '"' + label.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return label


def _pieces(root: Formula) -> Iterator[str]:
    stack: list[Formula | str] = [root]
    while stack:
        item = stack.pop()
        if isinstance(item, str):
            yield item
        else:
            stack += reversed(_layout(item))


def _layout(formula: Formula) -> list[Formula | str]:
    op = formula.op
    match formula.children:
        case (only,) if only.op in _BINDING:
            return [op.value, "(", only, ")"]
        case (only,):
            return [op.value, "" if op is Op.NOT else " ", only]
        case (left, right):
            # A chain of one operator needs no brackets; `a U (b R c)` reads better with them.
            return [
                *_operand(left, op),
                f" {op} ",
                *([right] if right.op is op else _operand(right, op)),
            ]
    return [label_text(formula.label) if op is Op.LABEL else op.value]


def _operand(formula: Formula, parent: Op) -> list[Formula | str]:
    binds_tighter = _BINDING.get(formula.op, _TIGHTEST) > _BINDING[parent]
    return [formula] if binds_tighter else ["(", formula, ")"]
