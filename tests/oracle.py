"""A slow, literal reading of the tables in docs/statuses.md. It shares no logic with the engine."""

import ast
import math
import operator
import re
from fractions import Fraction
from functools import cache, partial, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from rsa_sim import RsaError, parse

ENDINGS = ("terminated", "truncated")
PATH = re.compile(r"(obs|action|reward|info)\b")  # As a label, it is false where it is missing.
CALLED = re.compile(r"(rise|all|any)\((.*)\)")
NO_WINDOW = parse("F a").window
PAST = ("Y", "O", "H", "S")
RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def in_an_array(function, *operands):
    """NumPy's last bit can differ for a single number."""
    return function(*([x, 1.0] for x in operands))[0]


def power(x, y):
    if y == 0.5:
        return np.sqrt(x)
    return x * x if y == 2 else in_an_array(np.power, x, y)


ARITHMETIC = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "Pow": power,
    "USub": operator.neg,
    "abs": abs,
    "sqrt": np.sqrt,
    "min": min,
    "max": max,
    **{name: partial(in_an_array, getattr(np, name)) for name in ("sin", "cos", "exp", "log")},
    "atan2": partial(in_an_array, np.arctan2),
}
OF_VECTORS = {
    "min": min,
    "max": max,
    "sum": lambda v: v[0] + v[1],
    "mean": lambda v: (v[0] + v[1]) / 2,
    "norm": lambda v: math.sqrt(v[0] * v[0] + v[1] * v[1]),
}


class RefusalError(Exception):
    """The trace cannot answer the rule."""


class Oracle:
    def __init__(self, trace, define=None, ended=None, clock=None, element=None):
        """A step is a set of labels, or a dict of numbers with None for a missing one.

        The `clock` is the seconds that a step lasts, or a list with the time of each step.
        Every vector has two elements. Inside a function of vectors, a slice stands for `element`.
        """
        self.element = element
        self.dt = None if isinstance(clock, list) else exact(clock)
        self.times = list(map(exact, clock)) if isinstance(clock, list) else None
        self.of_element = cache(lambda number: Oracle(trace, define, ended, clock, number))
        self.steps = [step if isinstance(step, dict) else dict.fromkeys(step, 1) for step in trace]
        self.last = len(self.steps) - 1
        self.define = {name: definition(text) for name, text in (define or {}).items()}
        self.ended = ended
        self.sides = cache(self._sides)
        self.holds = cache(self._holds)
        self.kleene = cache(self._kleene)
        self.margin = cache(self._margin)

    def window(self, f):
        """In steps."""
        if not f.seconds:
            return f.window
        low, high = map(exact, f.seconds)
        return math.ceil(low / self.dt), None if high is None else math.floor(high / self.dt)

    def is_timed(self, f):
        return bool(f.seconds and self.times)

    def is_in_window(self, f, earlier, later):
        waited = self.times[later] - self.times[earlier]
        return waited >= exact(f.seconds.low) and not self.has_passed(f, earlier, later)

    def has_passed(self, f, t0, t):
        if self.is_timed(f):
            high, waited = exact(f.seconds.high), self.times[t] - self.times[t0]
        else:
            high, waited = self.window(f)[1], t - t0
        return high is not None and waited > high

    def ahead(self, f, t0):
        if self.is_timed(f):
            return [t for t in range(t0, self.last + 1) if self.is_in_window(f, t0, t)]
        low, high = self.window(f)
        return range(t0 + low, 1 + (self.last if high is None else min(t0 + high, self.last)))

    def behind(self, f, t0):
        if self.is_timed(f):
            return [t for t in range(t0 + 1) if self.is_in_window(f, t, t0)]
        low, high = self.window(f)
        return range(0 if high is None else max(t0 - high, 0), t0 - low + 1)

    def value(self, name, t, absent=math.nan):
        """A definition comes first, then the trace's own value, then the way that it ended."""
        if name in self.define:
            meant = self.define[name]
            if isinstance(meant, ast.AST):
                return self.calculate(meant, t)
            return (
                self.value(meant.label, t, absent) if meant.label else float(self.holds(meant, t))
            )
        if sliced := re.fullmatch(r"(.*)\[(\d*):\d*\]", name):
            name = f"{sliced[1]}[{int(sliced[2] or 0) + self.element}]"
        if self.ended and name in ENDINGS and not any(name in step for step in self.steps):
            return float(t == self.last and self.ended == name)
        value = self.steps[t].get(name, absent)
        return math.nan if value is None else float(value)

    def label(self, name, t):
        while name in self.define and getattr(self.define[name], "label", None):
            name = self.define[name].label
        value = self.value(name, t, absent=0)
        if value not in (0, 1) and not (math.isnan(value) and PATH.match(name)):
            raise RefusalError(f"{name} is no label")
        return value == 1

    def calculate(self, node, t):
        """Python's own reading of an expression, for names without quotes."""
        match node:
            case ast.Constant(number):
                return float(number)
            case ast.BinOp(left, op, right):
                symbol, operands = type(op).__name__, [left, right]
            case ast.UnaryOp(op, operand):
                symbol, operands = type(op).__name__, [operand]
            case ast.Call(ast.Name("prev" | "diff" | "total" | "count" as name), [x, *n]):
                return self.remembered(name, x, n[0].value if n else None, t)
            case ast.Call(ast.Name("default"), [x, y]):
                value = self.calculate(x, t)
                return self.calculate(y, t) if math.isnan(value) else value
            case ast.Call(ast.Name("latest"), [x]):
                values = (self.calculate(x, s) for s in range(t, -1, -1))
                return next((value for value in values if not math.isnan(value)), math.nan)
            case ast.Call(ast.Name(name), [x]) if name in OF_VECTORS:
                vector = [self.of_element(number).calculate(x, t) for number in (0, 1)]
                return math.nan if any(map(math.isnan, vector)) else OF_VECTORS[name](vector)
            case ast.Call(function, operands):
                symbol = function.id
            case _:
                return self.value(ast.unparse(node), t)
        values = [np.float64(self.calculate(x, t) + 0.0) for x in operands]  # Zero has no sign.
        if any(map(math.isnan, values)):
            return math.nan
        apply = ARITHMETIC[symbol]
        with np.errstate(all="ignore"):
            return float(reduce(apply, values) if values[1:] else apply(*values))

    def remembered(self, name, x, n, t):
        if name in ("prev", "diff"):
            before = self.calculate(x, t - (n or 1)) if t >= (n or 1) else math.nan
            return before if name == "prev" else self.calculate(x, t) - before
        steps = range(max(t + 1 - n, 0) if n else 0, t + 1)
        values = {s: self.summand(name, x, s) for s in steps}
        values |= {s: 0.0 for s in steps if s <= self.reach(x) and math.isnan(values[s])}
        # The order fixes the last bit: from the latest multiple of n on, and before it backwards.
        cut = t - t % n if n else 0
        parts = range(cut, t + 1), range(cut - 1, steps.start - 1, -1)
        later, earlier = (reduce(operator.add, map(values.get, part), 0.0) for part in parts)
        return later + earlier

    def summand(self, name, x, t):
        return float(self.holds(parse(x.value), t)) if name == "count" else self.calculate(x, t)

    def reach(self, node):
        match node:
            case ast.Call(ast.Name("total" | "count")):
                return 0
            case ast.Call(ast.Name("prev" | "diff"), [x, *n]):
                return self.reach(x) + (n[0].value if n else 1)
            case ast.Call(_, operands):
                return max(map(self.reach, operands))
            case ast.BinOp(left, _, right):
                return max(self.reach(left), self.reach(right))
            case ast.UnaryOp(_, operand):
                return self.reach(operand)
        meant = self.define.get(ast.unparse(node))
        if getattr(meant, "label", None):
            meant = expression(meant.label)
        return self.reach(meant) if isinstance(meant, ast.AST) else 0

    def _sides(self, f, t):
        return [
            self.calculate(expression(str(x)), t) for x in (f.comparison.left, f.comparison.right)
        ]

    def compares(self, f, t):
        if called := CALLED.fullmatch(str(f)):
            inner = parse(called[2])
            if called[1] == "rise":
                return self.holds(inner, t) and not (t and self.holds(inner, t - 1))
            each = [self.of_element(number).holds(inner, t) for number in (0, 1)]
            return all(each) if called[1] == "all" else any(each)
        x, y = self.sides(f, t)
        return bool(x == x and y == y and RELATIONS[f.comparison.relation](x, y))

    def _holds(self, f, t0):
        if f.comparison:
            return self.compares(f, t0)
        if not f.children:
            return self.label(f.label, t0) if f.label else f.op == "true"
        p, q = partial(self.holds, f.children[0]), partial(self.holds, f.children[-1])
        steps = self.behind(f, t0) if f.op in PAST else self.ahead(f, t0)
        match f.op:
            case "!":
                return not p(t0)
            case "&":
                return p(t0) and q(t0)
            case "|":
                return p(t0) or q(t0)
            case "<->":
                return p(t0) == q(t0)
            case "->":
                return not p(t0) or q(t0)
            case "X":
                return t0 < self.last and p(t0 + 1)
            case "WX":
                return t0 == self.last or p(t0 + 1)
            case "Y":
                return t0 > 0 and p(t0 - 1)
            case "F" | "O":
                return any(map(p, steps))
            case "G" | "H":
                return all(map(p, steps))
            case "U" | "W":
                until = any(q(t) and all(map(p, range(t0, t))) for t in steps)
                return until or (f.op == "W" and all(map(p, steps)))
            case "M":
                return any(p(t) and all(map(q, range(t0, t + 1))) for t in steps)
            case "R":
                return all(q(t) or any(map(p, range(t0, t))) for t in steps)
            case "S":
                return any(q(t) and all(map(p, range(t + 1, t0 + 1))) for t in steps)
        raise NotImplementedError(f.op)

    def _margin(self, f, t0):
        if f.comparison and (called := CALLED.fullmatch(str(f))) and called[1] != "rise":
            each = [self.of_element(number).margin(parse(called[2]), t0) for number in (0, 1)]
            return min(each) if called[1] == "all" else max(each)
        if f.comparison and f.comparison.relation not in ("==", "!="):
            x, y = self.sides(f, t0)
            if not math.isnan(x - y):
                return x - y if ">" in f.comparison.relation else y - x
        if f.label in self.define and not isinstance(self.define[f.label], ast.AST):
            return self.margin(self.define[f.label], t0)
        if not f.children:
            return math.inf if self.holds(f, t0) else -math.inf
        p, q = partial(self.margin, f.children[0]), partial(self.margin, f.children[-1])
        every, some = partial(min, default=math.inf), partial(max, default=-math.inf)
        steps = self.behind(f, t0) if f.op in PAST else self.ahead(f, t0)
        match f.op:
            case "!":
                return -p(t0)
            case "&":
                return min(p(t0), q(t0))
            case "|":
                return max(p(t0), q(t0))
            case "<->":
                return min(max(-p(t0), q(t0)), max(p(t0), -q(t0)))
            case "->":
                return max(-p(t0), q(t0))
            case "X":
                return p(t0 + 1) if t0 < self.last else -math.inf
            case "WX":
                return p(t0 + 1) if t0 < self.last else math.inf
            case "Y":
                return p(t0 - 1) if t0 else -math.inf
            case "F" | "O":
                return some(map(p, steps))
            case "G" | "H":
                return every(map(p, steps))
            case "U" | "W":
                until = some(every([q(t), *map(p, range(t0, t))]) for t in steps)
                return max(until, every(map(p, steps))) if f.op == "W" else until
            case "M":
                return some(every([p(t), *map(q, range(t0, t + 1))]) for t in steps)
            case "R":
                return every(some([q(t), *map(p, range(t0, t))]) for t in steps)
            case "S":
                return some(every([q(t), *map(p, range(t + 1, t0 + 1))]) for t in steps)
        raise NotImplementedError(f.op)

    def satisfied(self, f, t0):
        if not self.holds(f, t0) or (f.op == "->" and not self.holds(f.children[0], t0)):
            return None
        if f.op in ("X", "WX"):
            return min(t0 + 1, self.last)
        end = max(t for t in range(t0, self.last + 1) if not self.has_passed(f, t0, t))
        if f.op in ("F", "U", "W", "M", "R"):
            awaited = f.children[f.op in ("U", "W")]
            steps = range(t0, end + 1) if f.op == "R" else self.ahead(f, t0)
            return next((t for t in steps if self.holds(awaited, t)), end)
        return end if f.op == "G" else t0

    def _kleene(self, f, t, k, waited=0):
        """1 for true, -1 for false and 0 for open, with the steps up to k seen.

        `waited` is how many steps a window has been unfolded.
        """
        if not f.children or f.op in PAST:
            return 1 if self.holds(f, t) else -1
        if f.op in ("X", "WX"):
            return 0 if t == k else self.kleene(f.children[0], t + 1, k)
        p, q = self.kleene(f.children[0], t, k), self.kleene(f.children[-1], t, k)
        if f.op in ("!", "&", "|", "->", "<->"):
            return {"!": -p, "&": min(p, q), "|": max(p, q), "->": max(-p, q), "<->": p * q}[f.op]
        if self.is_timed(f):
            return self.kleene_in_time(f, t, k)
        low, high = self.window(f)
        if waited == high:
            return q
        itself = 0 if t == k else self.kleene(f, t + 1, k, waited + ((low, high) != (0, None)))
        if waited < low:
            return {"U": min(p, itself), "R": max(p, itself)}.get(f.op, itself)
        if f.op in ("U", "W"):
            return max(q, min(p, itself))
        if f.op in ("R", "M"):
            return min(q, max(p, itself))
        return max(p, itself) if f.op == "F" else min(p, itself)

    def kleene_in_time(self, f, t0, k):
        """An until is met at a step that was seen, or may yet be if its window has not passed."""
        sign = -1 if f.op in ("G", "R") else 1
        q = [sign * self.kleene(f.children[-1], t, k) for t in range(t0, k + 1)]
        p = [sign * self.kleene(f.children[0], t, k) for t in range(t0, k + 1) if f.children[1:]]
        ways = [min([q[t - t0], *p[: t - t0]]) for t in self.ahead(f, t0) if t <= k]
        later = -1 if self.has_passed(f, t0, k) else min([0, *p])
        return sign * max([later, *ways])

    def decided(self, f, t0):
        return next((k for k in range(t0, self.last + 1) if self.kleene(f, t0, k)), None)

    def ending(self, f, t0):
        decided = self.decided(f, t0)
        word = "kept" if self.holds(f, t0) else "unfinished" if decided is None else "broken"
        return self.last if decided is None else decided, word

    def points(self, f):
        def status(t):
            if t < 0 or (self.holds(f, t) and self.satisfied(f, t) is None):
                return "inactive"
            return "active" if self.holds(f, t) else "violated"

        return [t for t in range(self.last + 1) if status(t) not in ("inactive", status(t - 1))]

    def obligations(self, f):
        found = [
            (f"{path}.2", t, *self.ending(end, t))
            for path, end, steps in self.walk_ends(f)
            for t in steps
            if end.op == "->" and self.holds(end.children[0], t)
        ]
        return sorted(found, key=lambda obligation: (obligation[1], obligation[0]))

    def outcome(self, f):
        only_triggers = all(end.op == "->" for _, end, _ in self.walk_ends(f))
        return "untriggered" if only_triggers and not self.obligations(f) else self.ending(f, 0)[1]

    def lapses(self, f):
        """(first, last) of each run of steps at fault."""
        ends = self.walk_ends(f)
        faults = {t for _, end, steps in ends for t in steps if not self.holds(end, t)}
        firsts, lasts = (sorted(t for t in faults if t + side not in faults) for side in (-1, 1))
        return list(zip(firsts, lasts, strict=True))

    def opens(self, f, steps=(0,)):
        """Whether the trace lasts until the window opens in which some end of the walk applies."""
        if f.op == "G":
            pairs = [(t0, t) for t0 in steps for t in range(t0, self.last + 1)]
            steps = {t for t0, t in pairs if t in self.ahead(f, t0) or self.has_passed(f, t0, t)}
        is_end = f.op not in ("G", "&")
        return bool(steps) if is_end else any(self.opens(child, steps) for child in f.children)

    def walk_ends(self, f, path="1", steps=(0,)):
        if f.op not in ("G", "&"):
            return [(path, f, steps)]
        if f.op == "G":
            steps = sorted({t for t0 in steps for t in self.ahead(f, t0)})
        return [
            end
            for number, child in enumerate(f.children, 1)
            for end in self.walk_ends(child, f"{path}.{number}", steps)
        ]


@cache
def exact(seconds):
    """As it is written in decimals, so that 0.3 / 0.1 is 3."""
    return None if seconds is None else Fraction(str(seconds))


@cache
def expression(text):
    """The condition in a `count` is not Python, so it is put in quotes."""
    done = ""
    while "count(" in text:
        before, _, text = text.partition("count(")
        depths = accumulate((c in "([") - (c in ")]") for c in text)
        end = next(n for n, d in enumerate(depths) if d < 0 or (d == 0 and text[n] == ","))
        done, text = f"{done}{before}count({text[:end]!r}", text[end:]
    return ast.parse(done + text, mode="eval").body


@cache
def definition(text):
    """A `Formula` for a condition or a bare name, and else Python's tree of the expression."""
    try:
        return parse(text)
    except RsaError:
        return expression(text)


def all_nodes(node):
    return [node] + [below for child in node.children for below in all_nodes(child)]


class Part(NamedTuple):
    """A node of a cautious form. A leaf has `written`, and how that stands in the rule."""

    op: str
    children: tuple = ()
    window: tuple = NO_WINDOW
    seconds: tuple | None = None
    written: object = None
    negated: bool = False
    awaited: bool = False
    comparison = label = None


def cautious_form(f, negated=False, awaited=False):
    if not f.children:
        return Part("leaf", written=f, negated=negated, awaited=awaited)
    if f.op == "<->":
        both = [Part("->", pair) for pair in (f.children, f.children[::-1])]
        return cautious_form(Part("&", tuple(both)), negated, awaited)
    # With the negation moved inside, G is an F, R is a U, and W is an M.
    waits_for = ({"G": 0, "R": 1, "W": 0} if negated else {"F": 0, "U": 1, "M": 0}).get(f.op)
    children = (
        cautious_form(child, negated ^ (f.op in ("!", "->") and n == 0), awaited or n == waits_for)
        for n, child in enumerate(f.children)
    )
    return Part(f.op, tuple(children), f.window, f.seconds)


class Cautious(Oracle):
    """Judges a `cautious_form`. As a number, a condition that could go either way is missing."""

    def __init__(self, trace, define=None, ended=None, clock=None, element=None):
        super().__init__(trace, define, ended, clock, element)
        self.plain = Oracle(trace, define, ended, clock, element)
        self.of_element = cache(lambda number: Cautious(trace, define, ended, clock, number))

    def _holds(self, f, t):
        if f.op != "leaf":
            return super()._holds(f, t)
        leaf, called = f.written, CALLED.fullmatch(str(f.written))
        meant = self.define.get(leaf.label)
        if meant is not None and not isinstance(meant, ast.AST):
            return self.holds(cautious_form(meant, f.negated, f.awaited), t)
        if called and called[1] != "rise":
            inner = cautious_form(parse(called[2]), f.negated, f.awaited)
            each = [self.of_element(number).holds(inner, t) for number in (0, 1)]
            return all(each) if called[1] == "all" else any(each)
        if (f.awaited or t > self.reach_of(leaf)) and self.is_in_doubt(leaf, t):
            return f.negated
        return self.plain.holds(leaf, t)

    def is_in_doubt(self, leaf, t):
        if called := CALLED.fullmatch(str(leaf)):
            inner = parse(called[2])
            was_missing = t - 1 > self.reach_of(inner) and math.isnan(self.number(inner, t - 1))
            now = self.number(inner, t)
            return math.isnan(now) or (now == 1 and was_missing)
        if leaf.comparison:
            pairs = zip(self.sides(leaf, t), self.plain.sides(leaf, t), strict=True)
            return any(cautious != plain for cautious, plain in pairs)
        is_defined = leaf.label in self.define
        return is_defined and self.value(leaf.label, t) != self.plain.value(leaf.label, t)

    def number(self, condition, t):
        least, most = (self.holds(cautious_form(condition, n, True), t) for n in (False, True))
        return float(least) if least == most else math.nan

    def value(self, name, t, absent=math.nan):
        if getattr(self.define.get(name), "label", None) == "":
            return self.number(self.define[name], t)
        return super().value(name, t, absent)

    def summand(self, name, x, t):
        inner = parse(x.value) if name == "count" else x
        if t <= self.reach_of(inner):
            return self.plain.summand(name, x, t)
        return self.number(inner, t) if name == "count" else self.calculate(x, t)

    def reach_of(self, tree):
        """Unlike `reach`, this looks into conditions too."""
        match tree:
            case ast.Call(ast.Name("total" | "count")) | ast.Constant():
                return 0
            case ast.Call(ast.Name("prev" | "diff"), [x, *n]):
                return self.reach_of(x) + (n[0].value if n else 1)
            case ast.Call(_, below):
                pass
            case ast.BinOp(left, _, right):
                below = [left, right]
            case ast.UnaryOp(_, operand):
                below = [operand]
            case ast.AST():
                below = [self.define.get(ast.unparse(tree))]
            case _ if tree.comparison and tree.comparison.function:
                below = [parse(CALLED.fullmatch(str(tree))[2])]
            case _ if tree.comparison:
                below = [expression(str(x)) for x in (tree.comparison.left, tree.comparison.right)]
            case _:
                below = [*tree.children, self.define.get(tree.label)]
        return max((self.reach_of(x) for x in below if x is not None), default=0)
