"""A rule in English. Two rules that differ in meaning never read the same.

Words in front of a clause, such as "eventually", reach to the end of the sentence or of their
brackets. So a clause is put in brackets wherever more follows it.
"""

from rsa_sim.errors import counted
from rsa_sim.logic.expression import Comparison, Expression, Operation
from rsa_sim.logic.formula import NO_WINDOW, PAST, Formula, Op, Window
from rsa_sim.logic.names import label_text
from rsa_sim.logic.printer import Layout, pieces

# Each relation, and its negation. "Not above" is not "at most": they differ on a missing value.
_RELATIONS = {
    "<": ("is below", "is not below"),
    "<=": ("is at most", "is not at most"),
    ">": ("is above", "is not above"),
    ">=": ("is at least", "is not at least"),
    "==": ("equals", "does not equal"),
    "!=": ("differs from", "does not differ from"),
}
_FUNCTIONS = {
    "abs": "the size of ",
    "diff": "the change in ",
    "prev": "the previous value of ",
    "latest": "the latest value of ",
    "total": "the total so far of ",
    "count": "the number of steps so far with ",
    "min": "the least of ",
    "max": "the greatest of ",
    "sum": "the sum of ",
    "mean": "the mean of ",
    "norm": "the length of ",
}
_OVER_STEPS = {
    "diff": "the change over {} in ",
    "prev": "the value {} earlier of ",
    "total": "the total over the last {} of ",
    "count": "the number of the last {} with ",
}
_LEAF_FUNCTIONS = {"all": "for every element ", "any": "for some element ", "rise": "newly "}
_STEPS = {
    Op.NEXT: "at the next step ",
    Op.WEAK_NEXT: "at the next step, if there is one, ",
    Op.PREVIOUSLY: "at the previous step ",
}
_CHAINS = {Op.AND: ("both ", " and "), Op.OR: ("either ", " or ")}


def in_english(rule: Formula) -> str:
    """One sentence, which says so where a rule speaks of the first step alone."""
    text = "".join(pieces(_sentence(rule), _clause))
    return f"{text[0].upper()}{text[1:]}."


def _sentence(rule: Formula) -> Layout:
    """It starts with a word of ours, as a label must keep its letter case."""
    window = rule.window
    if rule.op is Op.ALWAYS and not rule.seconds:
        if window.high == 0:
            return ["at the first step ", *_operand(rule.children[0])]
        if window.low and window.high is None:
            skipped = "" if window.low == 1 else f" {window.low}"
            return [f"at every step but the first{skipped}, ", *_operand(rule.children[0])]
    if rule.op in (Op.ALWAYS, Op.EVENTUALLY):
        return [_from_the_start(rule), *_operand(rule.children[0])] if _span(rule) else [rule]
    if rule.op is Op.IMPLIES and rule.children[0].op is Op.EVENTUALLY:
        return [rule]
    if rule.looks_ahead and rule.op is not Op.IMPLIES:
        return ["counting from the first step, ", rule]
    return ["at the first step only, ", rule]


def _from_the_start(rule: Formula) -> str:
    """The words for an F or a G with its window, if it is the whole rule."""
    span = _span(rule, "after the start")
    if not span.startswith("within"):
        return f"at {'every' if rule.op is Op.ALWAYS else 'some'} step {span}, "
    if rule.op is Op.ALWAYS:
        return f"at the start and for the next {_amount(rule)}, "
    return f"{span} of the start, "


def _clause(formula: Formula) -> Layout:
    op = formula.op
    if formula.comparison:
        return _comparison(formula.comparison, is_negated=False)
    if not formula.children:
        return [label_text(formula.label) if op is Op.LABEL else op.value]
    if op in _CHAINS:
        first, rest = formula.children
        return [*_closed(first), _CHAINS[op][1], *([rest] if rest.op is op else _last(rest))]
    if op is Op.IMPLIES:
        return _conditional("if ", formula)
    if op is Op.IFF:
        return [*_closed(formula.children[0]), " if and only if ", *_closed(formula.children[1])]
    if len(formula.children) == 2:
        return _until(formula)
    return _prefixed(formula, formula.children[0])


def _prefixed(formula: Formula, operand: Formula) -> Layout:
    op = formula.op
    window = formula.window
    if op is Op.NOT and operand.comparison and not operand.comparison.function:
        return _comparison(operand.comparison, is_negated=True)
    if op is Op.NOT:
        return ["not ", *(["(", operand, ")"] if operand.children else [operand])]
    if op is Op.WEAK_NEXT and operand.op is Op.FALSE:
        return ["it is the last step"]
    if op in _STEPS:
        return [_STEPS[op], *_operand(operand)]
    if op is Op.EVENTUALLY and operand.op is Op.TRUE and window.low == window.high:
        return [f"there is a step {_span(formula)}"]
    if op is Op.ALWAYS and window == NO_WINDOW and not formula.seconds:
        if operand.op is Op.IMPLIES:
            return _conditional("whenever ", operand)
        if operand.op is Op.NOT and not operand.children[0].comparison:
            return ["never ", *_operand(operand.children[0])]
        return ["always " if operand.label else "at every step, ", *_operand(operand)]
    return [_when(formula), *_operand(operand)]


def _when(formula: Formula) -> str:
    """The words for an F, G, O or H with its window."""
    window = formula.seconds or formula.window
    is_past = formula.op in PAST
    is_every = formula.op in (Op.ALWAYS, Op.HISTORICALLY)
    which = "every" if is_every else "some"
    span = _span(formula)
    if not span:
        return f"at {which} step so far, " if is_past else "eventually "
    if not formula.seconds and window == Window(1, None):
        return f"at {which} {'earlier' if is_past else 'later'} step "
    if window.low or window.high == 0:
        return f"at {which} step {span}, "
    if is_every:
        return f"at that step and for the {'last' if is_past else 'next'} {_amount(formula)}, "
    return f"{span} "


def _conditional(word: str, implication: Formula) -> Layout:
    condition, duty = implication.children
    is_plain = len(condition.children) < 2 or condition.op in _CHAINS
    start: Layout = [condition] if is_plain else ["(", condition, ")"]
    stays = duty.op is Op.ALWAYS and not _span(duty)
    return [word, *start, ", then from that step on " if stays else ", then ", duty]


def _until(formula: Formula) -> Layout:
    left, right = map(_closed, formula.children)
    span = _span(formula)
    when = span and f" {span}"
    match formula.op:
        case Op.UNTIL:
            return [*left, " until ", *right, f", which must come{when}"]
        case Op.WEAK_UNTIL:
            return [*left, " until ", *right, ", which need not come"]
        case Op.SINCE:
            return [*left, " ever since ", *right, f", which must have come{when}"]
        case Op.STRONG_RELEASE:
            return [*right, " up to and including the step of ", *left, ", which must come"]
    return [*right, f" at every step{when} unless ", *left, " came before it"]


def _span(formula: Formula, later: str = "later") -> str:
    """The words for a window, or none if there is no window."""
    window = formula.seconds or formula.window
    if not window.low and window.high is None:
        return ""
    direction = "earlier" if formula.op in PAST else later
    amount = _amount(formula)
    if window.high is None:
        return f"at least {amount} {direction}"
    if window.low == window.high:
        return f"exactly {amount} {direction}"
    if window.low:
        return f"from {_number(window.low)} to {amount} {direction}"
    return f"within the last {amount}" if formula.op in PAST else f"within {amount}"


def _amount(formula: Formula) -> str:
    """The last end that a window has, with its unit."""
    window = formula.seconds or formula.window
    end = window.low if window.high is None else window.high
    unit = "second" if formula.seconds else "step"
    return f"{_number(end)} {unit}{'' if end == 1 else 's'}"


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")


def _comparison(comparison: Comparison, is_negated: bool) -> Layout:
    if comparison.function:
        return [_LEAF_FUNCTIONS[comparison.function], *_word(comparison.conditions[0])]
    relation = _RELATIONS[comparison.relation][is_negated]
    return [*_quantity(comparison.left), f" {relation} ", *_quantity(comparison.right)]


def _quantity(expression: Expression) -> Layout:
    """Its outer functions in words, and the rest as it is written."""
    words: Layout = []
    text = expression.text
    for term in reversed(expression.terms):
        if isinstance(term, Formula) and words:
            return [*words, *_word(term)]
        if not isinstance(term, Operation):
            break
        if term.symbol not in _FUNCTIONS or term.arity != 1:
            is_arithmetic = not term.symbol.isidentifier()
            text = f"({text})" if words and is_arithmetic else text
            break
        if term.steps:
            words.append(_OVER_STEPS[term.symbol].format(counted(term.steps, "step")))
        else:
            words.append(_FUNCTIONS[term.symbol])
        text = term.operand
    return [*words, text]


def _word(formula: Formula) -> Layout:
    return [formula] if formula.label else ["(", formula, ")"]


def _closed(formula: Formula) -> Layout:
    """A clause after which more can follow."""
    inner = formula.children[0] if formula.op is Op.NOT else formula
    return ["(", formula, ")"] if inner.children else [formula]


def _last(formula: Formula) -> Layout:
    """A clause that nothing follows."""
    return ["(", formula, ")"] if len(formula.children) == 2 else [formula]


def _operand(formula: Formula) -> Layout:
    """The clause after words such as "eventually"."""
    if formula.op in _CHAINS:
        return [_CHAINS[formula.op][0], formula]
    return [formula] if formula.op is Op.IMPLIES else _last(formula)
