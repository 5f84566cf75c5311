"""Seeded cases, each with rules, definitions and episodes that were drawn together."""

import random
import re
from math import inf
from typing import NamedTuple

from tests.drawing import SHAPES, in_seconds, random_times, random_window
from tests.oracle import ENDINGS, definition

LABELS = ["a", "b"]
# A wrapper reads `x` with a function, and the others as paths.
SIGNALS = ["x", "obs[0]", "info.y", "reward"]
VECTOR = ["info.v[0]", "info.v[1]", "info.v[2]"]
DEFINED = ["p", "q", "a", "terminated"]  # And the names of the signals that a case has.
ORDINARY = [-1.0, 0.0, 0.25, 0.5, 1.0, 2.0, 3.5]
AWKWARD = [-0.0, -0.0, -0.0, 0.0, inf, -inf, -inf, 0.1, 1e308]
ARITHMETIC = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "(-{})",
    "abs({})",
    "min({}, {})",
    "max({}, {})",
    "default({}, {})",
]
PARTIAL_ARITHMETIC = ["({} / {})", "(1 / {})", "({} ** {})", "({} ** 0.5)", "({} ** 2)", "sqrt({})"]
OF_NUMBERS = ["sin({})", "cos({})", "exp({})", "log({})", "atan2({}, {})"]
LOOKING_BACK = ["prev({})", "prev({}, 2)", "diff({})", "diff({}, 2)", "latest({})"]
TOTALS = ["total({})", "total({}, 1)", "total({}, 2)", "total({}, 3)"]
OF_VECTORS = ["min({})", "max({})", "sum({})", "mean({})", "norm({})"]
CONSTANTS = ["0", "0.5", "1", "2", "(-1)"]
RELATIONS = ["<", "<=", ">", ">=", "<", ">", "==", "!="]
CONNECTIVES = ["!({p})", *(f"({{p}}) {op} ({{q}})" for op in ("&", "|", "->", "<->"))]
PAST = ["Y({p})", "O{w}({p})", "H{w}({p})", "({p}) S{w} ({q})"]
NEGATED = ["G !({p})", "G !(({p}) & ({q}))", "F{w} !({p})", "!F({p})"]  # A gap helps these.
FUTURE = [
    *("X({p})", "WX({p})", "F{w}({p})", "F{w}({p})", "G{w}({p})"),
    *("({p}) U{w} ({q})", "({p}) R{w} ({q})", "({p}) W ({q})", "({p}) M ({q})"),
]


class Episode(NamedTuple):
    """Each step has a value for every column: a bool, a float, or None for a missing one."""

    steps: list[dict]
    ended: str
    times: list[float] | None = None  # In seconds, if the case has no `dt`.


class Case(NamedTuple):
    rules: dict[str, str]
    define: dict[str, str]
    episodes: list[Episode]
    dt: float | None = None

    @property
    def has_times(self):
        return self.episodes[0].times is not None

    @property
    def columns(self):
        return list(self.episodes[0].steps[0])

    @property
    def labels(self):
        return [name for name in self.columns if name not in SIGNALS + VECTOR]

    @property
    def recorded_labels(self):
        """Those that a wrapper writes into its traces: the labeller's, and defined conditions."""
        conditions = [
            n for n, text in self.define.items() if getattr(definition(text), "label", 0) == ""
        ]
        conditions = [name for name in conditions if name != "each"]  # That one is on a vector.
        return [name for name in self.labels if name not in self.define] + conditions

    @property
    def names(self):
        """All the words in the rules and in the definitions that they use."""
        found, texts = set(), list(self.rules.values())
        while texts:
            new = set(re.findall(r"[a-z][\w.]*(?:\[0\])?", texts.pop())) - found
            found |= new
            texts += [self.define[name] for name in new & self.define.keys()]
        return found

    def tidied(self):
        """Without unused definitions, which only a wrapper reads."""
        used = self.names
        return self._replace(define={n: text for n, text in self.define.items() if n in used})


class Writer:
    """Writes rules and definitions over the names that it has been told of.

    A fast path declines a case with any feature that it does not know. So each rare feature is
    switched on or off for a whole case, which leaves many cases for the fast paths.
    """

    def __init__(self, draw, labels, numbers, compares, is_awkward, has_functions):
        self.draw, self.labels, self.numbers, self.compares = draw, labels, numbers, compares
        self.operations = ARITHMETIC + is_awkward * 4 * PARTIAL_ARITHMETIC
        self.counts_labels, self.has_functions = draw.random() < 0.25, has_functions
        self.operations += has_functions * (OF_NUMBERS + 2 * LOOKING_BACK + 3 * TOTALS)
        self.vectors, self.on_vectors = ["info.v[0:2]", "info.v[1:]"], []

    def vector(self, depth):
        """An expression for two elements."""
        draw = self.draw
        if not depth or draw.random() < 0.4:
            return draw.choice(self.vectors)
        other = self.vector(0) if draw.random() < 0.5 else self.expression(0)
        operation = draw.choice([each for each in self.operations if each not in TOTALS])
        return operation.format(self.vector(depth - 1), other)

    def on_a_vector(self):
        draw = self.draw
        compared = f"{self.vector(1)} {draw.choice(RELATIONS)} {self.expression(0)}"
        first = draw.choice([compared, *self.on_vectors])
        return draw.choice(["{p}", *CONNECTIVES]).format(p=first, q=draw.choice(self.labels))

    def expression(self, depth):
        draw = self.draw
        if depth and self.has_functions and draw.random() < 0.4:
            if draw.random() < 0.6:
                return draw.choice(OF_VECTORS).format(self.vector(depth))
            return f"count({self.formula(1, CONNECTIVES)}{draw.choice(['', ', 2', ', 3'])})"
        if depth and draw.random() < 0.7:
            return draw.choice(self.operations).format(*(self.expression(depth - 1) for _ in "xy"))
        if self.counts_labels and draw.random() < 0.3:
            return draw.choice(self.labels)
        return draw.choice(self.numbers if self.numbers and draw.random() < 0.85 else CONSTANTS)

    def leaf(self):
        draw = self.draw
        if self.has_functions and draw.random() < 0.25:
            name = draw.choice(["rise", "all", "any"])
            return f"{name}({self.leaf() if name == 'rise' else self.on_a_vector()})"
        if self.compares and draw.random() < 0.7:
            left = self.expression(draw.randint(0, 2))
            right = self.expression(1) if draw.random() < 0.3 else draw.choice(CONSTANTS)
            return f"{left} {draw.choice(RELATIONS)} {right}"
        return draw.choice(self.labels if draw.random() < 0.95 else ["true", "false"])

    def formula(self, depth, shapes):
        if not depth or self.draw.random() < 0.2:
            return self.leaf()
        shape = self.draw.choice(shapes)
        return self.fill(shape, depth - 1, CONNECTIVES + PAST if shape in PAST else shapes)

    def fill(self, shape, depth, shapes):
        p, q = (self.formula(depth, shapes) for _ in "pq")
        return shape.format(p=p, q=q, w=random_window(self.draw, 3))

    def rule(self):
        shape = self.draw.choice([*SHAPES, "G({p})", "G({p})", *NEGATED]).replace("a ->", "b ->")
        return self.fill(shape, self.draw.choice([0, 0, 1, 1, 2]), CONNECTIVES + PAST + FUTURE)

    def define(self, name):
        """The text of a definition, which later ones and the rules may then use."""
        kind = self.draw.choice(
            ["condition", "condition", "alias", *self.compares * 2 * ["number"]]
        )
        if kind == "condition":
            text = self.formula(self.draw.randint(0, 1), CONNECTIVES)
        elif kind == "alias":
            text = self.draw.choice(self.labels + self.numbers)
        else:
            text = f"{self.expression(1)} {self.draw.choice('+-*')} {self.expression(0)}"
        is_label = kind == "condition" or text in self.labels
        self.labels += is_label * 4 * [name]
        if name in SIGNALS or not is_label:  # It is used as the column that it hides would be.
            self.numbers += 2 * [name]
        return text


def drawn_case(seed):
    draw = random.Random(seed)
    signals = draw.sample(SIGNALS, draw.choice([0, 1, 2, 2, 2, 3]))
    labels = LABELS + draw.choice([[], [], [], [], [], ["terminated"]])
    defined = draw.sample(DEFINED + 2 * signals, draw.choice([0, 1, 2, 3]))
    defined = list(dict.fromkeys(defined))
    is_awkward = draw.random() < 0.4
    has_functions = bool(signals) and seed % 3 == 2
    writer = Writer(
        draw,
        [name for name in 2 * LABELS + draw.choice([[], 2 * list(ENDINGS)]) if name not in defined],
        [name for name in signals if name not in defined],
        compares=bool(signals),
        is_awkward=is_awkward,
        has_functions=has_functions,
    )
    define = {name: writer.define(name) for name in defined}
    if has_functions:
        signals += VECTOR
        define["pair"], define["each"] = writer.vector(1), f"!({writer.on_a_vector()})"
        writer.vectors.append("pair")
        writer.on_vectors.append("each")
    # Now and then a rule has a name that nothing supplies, or a number in the place of a label.
    if signals and draw.random() < 0.04:
        writer.numbers.append("sped")
    if draw.random() < 0.1:
        writer.labels += [name for name in writer.numbers if name in ("x", "p", "q")]
    rules = {f"r{number}": writer.rule() for number in range(draw.choice([1, 1, 2, 3]))}
    rare = is_awkward * AWKWARD + draw.choice([[], [], [None], [None, None]])
    rare += has_functions * [draw.uniform(-1, 1) * 10 ** draw.randint(-3, 3) for _ in range(20)]
    case = Case(rules, define, drawn_episodes(draw, labels, signals, rare)).tidied()
    if seed % 4 != 1:
        return case
    dt = draw.choice([0.1, 0.02, 0.003])
    return case._replace(rules={n: in_seconds(draw, text, dt) for n, text in rules.items()}, dt=dt)


def drawn_case_with_times(seed):
    """Each step has a time, and some rule has a window in seconds. One in five has even times."""
    draw = random.Random(seed)
    while True:
        case = drawn_case(4 * draw.randrange(10**9))
        rules = {name: in_seconds(draw, text) for name, text in case.rules.items()}
        if rules != case.rules:
            break

    def times(length):
        return random_times(draw, length) if seed % 5 else [n / 10 for n in range(length)]

    episodes = [episode._replace(times=times(len(episode.steps))) for episode in case.episodes]
    return case._replace(rules=rules, episodes=episodes)


def drawn_episodes(draw, labels, signals, rare):
    """From few kinds of step, because the fast paths serve only steps like those seen before."""
    values = {}
    for name in signals:
        usual = [0.0, 1.0] if draw.random() < 0.1 else ORDINARY
        values[name] = usual + rare

    def step():
        flags = {name: draw.random() < 0.5 for name in labels}
        return flags | {name: draw.choice(values[name]) for name in signals}

    kinds = [step() for _ in range(draw.randint(2, 6))]
    shortest = draw.choice([1, *9 * [2]])
    late = draw.choice([[], [], signals[:1]])  # Missing at the first step, as an action is.
    episodes = []
    while len(episodes) < 5:
        steps = [dict(kind) for kind in draw.choices(kinds, k=draw.randint(shortest, 7))]
        steps[0] |= dict.fromkeys(late if steps[1:] else [])
        if "reward" in signals:  # An env always gives one, and at reset it is 0.
            for time, now in enumerate(steps):
                if not time or now["reward"] is None:
                    now["reward"] = 0.0
        if has_every_signal(steps):
            episodes.append(Episode(steps, draw.choice(ENDINGS)))
        else:
            kinds.append(step())
    return episodes


def has_every_signal(steps):
    """`assess` refuses a name with no value in a trace, but `audit` only one with none in any."""
    return all(any(step[name] is not None for step in steps) for name in steps[0])


def smaller_cases(case):
    """Each case that lacks one rule, episode, unused column or step of this one."""
    rules, _, episodes, _ = case
    for name in rules if len(rules) > 1 else ():
        yield case._replace(rules={n: text for n, text in rules.items() if n != name}).tidied()
    for number in range(len(episodes)) if len(episodes) > 1 else ():
        yield case._replace(episodes=episodes[:number] + episodes[number + 1 :])
    for name in sorted(set(case.columns) - case.names - {"a", *VECTOR}):
        yield case._replace(
            episodes=[
                Episode([{n: v for n, v in step.items() if n != name} for step in steps], *rest)
                for steps, *rest in episodes
            ]
        )
    for number, (steps, ended, times) in enumerate(episodes):
        for time in range(1, len(steps)):
            if has_every_signal(fewer := steps[:time] + steps[time + 1 :]):
                episode = Episode(fewer, ended, times and times[:time] + times[time + 1 :])
                shorter = [*episodes[:number], episode, *episodes[number + 1 :]]
                yield case._replace(episodes=shorter)
