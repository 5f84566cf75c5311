"""A slow, literal reading of the tables in docs/statuses.md. It shares no logic with the engine."""

from functools import cache


class Oracle:
    def __init__(self, trace):
        self.steps = [set(step) for step in trace]
        self.last = len(self.steps) - 1
        self.holds = cache(self._holds)
        self.kleene = cache(self._kleene)

    def _holds(self, f, t0):
        def p(t):
            return self.holds(f.children[0], t)

        def q(t):
            return self.holds(f.children[1], t)

        later = range(t0, self.last + 1)

        def until():
            return any(q(t) and all(map(p, range(t0, t))) for t in later)

        def strong_release():
            return any(p(t) and all(map(q, range(t0, t + 1))) for t in later)

        return {
            "label": lambda: f.label in self.steps[t0],
            "true": lambda: True,
            "false": lambda: False,
            "!": lambda: not p(t0),
            "&": lambda: p(t0) and q(t0),
            "|": lambda: p(t0) or q(t0),
            "<->": lambda: p(t0) == q(t0),
            "->": lambda: not p(t0) or q(t0),
            "X": lambda: t0 < self.last and p(t0 + 1),
            "WX": lambda: t0 == self.last or p(t0 + 1),
            "F": lambda: any(map(p, later)),
            "G": lambda: all(map(p, later)),
            "U": until,
            "W": lambda: until() or all(map(p, later)),
            "M": strong_release,
            "R": lambda: strong_release() or all(map(q, later)),
        }[f.op]()

    def satisfied(self, f, t0):
        if not self.holds(f, t0) or (f.op == "->" and not self.holds(f.children[0], t0)):
            return None
        if f.op in ("X", "WX"):
            return min(t0 + 1, self.last)
        if f.op in ("F", "U", "W", "M", "R"):
            awaited = f.children[f.op in ("U", "W")]
            return next((t for t in range(t0, self.last + 1) if self.holds(awaited, t)), self.last)
        return self.last if f.op == "G" else t0

    def _kleene(self, f, t, k):
        """1 for true, -1 for false and 0 for open, with the steps up to k seen."""
        if not f.children:
            return 1 if self.holds(f, t) else -1
        if f.op in ("X", "WX"):
            return 0 if t == k else self.kleene(f.children[0], t + 1, k)
        p, q = self.kleene(f.children[0], t, k), self.kleene(f.children[-1], t, k)
        if f.op in ("!", "&", "|", "->", "<->"):
            return {"!": -p, "&": min(p, q), "|": max(p, q), "->": max(-p, q), "<->": p * q}[f.op]
        itself = 0 if t == k else self.kleene(f, t + 1, k)
        if f.op in ("U", "W"):
            return max(q, min(p, itself))
        if f.op in ("R", "M"):
            return min(q, max(p, itself))
        return max(p, itself) if f.op == "F" else min(p, itself)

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
            for path, end, repeats in walk_ends(f)
            for t in range(self.last + 1 if repeats else 1)
            if end.op == "->" and self.holds(end.children[0], t)
        ]
        return sorted(found, key=lambda obligation: (obligation[1], obligation[0]))

    def outcome(self, f):
        only_triggers = all(end.op == "->" for _, end, _ in walk_ends(f))
        return "untriggered" if only_triggers and not self.obligations(f) else self.ending(f, 0)[1]


def walk_ends(f, path="1", repeats=False):
    if f.op not in ("G", "&"):
        return [(path, f, repeats)]
    return [
        end
        for number, child in enumerate(f.children, 1)
        for end in walk_ends(child, f"{path}.{number}", repeats or f.op == "G")
    ]


def all_nodes(node):
    return [node] + [below for child in node.children for below in all_nodes(child)]
