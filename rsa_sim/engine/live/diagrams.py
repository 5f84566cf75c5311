"""Binary decision diagrams of monotone functions: the normal form of an automaton's states.

A diagram is an integer, and equal functions are equal integers. Nothing here recurses, because
a rule can have thousands of variables.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto

from rsa_sim import limits
from rsa_sim.errors import RsaError

FALSE = 0
TRUE = 1

# A variable is `group * GROUP + age * AGE + timer`, and smaller ones sit higher in a diagram.
# So variables need not be listed in advance, and adding AGE makes one a step older.
AGE = 1 << 24
GROUP = AGE << 32
_BELOW_ALL = GROUP * AGE - 1  # The variable of the two constant nodes.


class Ageing(Enum):
    """Whether one timer's variables of different ages imply each other.

    If they do, the timer has a group to itself, so that they are adjacent in a diagram.
    """

    UNRELATED = auto()
    HARDER = auto()  # "Within n steps": the older variable implies the younger.
    EASIER = auto()  # "For n steps": the younger variable implies the older.


_UNRELATED, _HARDER, _EASIER = Ageing


class Diagrams:
    def __init__(self, ageing: Sequence[Ageing]) -> None:
        self._ageing = ageing
        # A node (variable, low, high) means `low | (variable & high)`.
        self.nodes = [(_BELOW_ALL, FALSE, FALSE), (_BELOW_ALL, TRUE, TRUE)]
        self._numbers: dict[tuple[int, int, int], int] = {}
        self.work = 0  # The pairs of nodes that `both` and `either` have visited.

    def node(self, variable: int, low: int = FALSE, high: int = TRUE) -> int:
        ageing = self._ageing[variable % AGE]
        if ageing is not _UNRELATED:
            # Drop what the timer's other variables imply, so that only the strongest stays.
            nodes = self.nodes
            timer = variable % AGE
            if ageing is _HARDER:
                while nodes[low][0] % AGE == timer:
                    low = nodes[low][1]
                if nodes[high][0] % AGE == timer and nodes[high][1] == low:
                    return high
            else:
                while nodes[high][0] % AGE == timer:
                    high = nodes[high][2]
                if nodes[low][0] % AGE == timer and nodes[low][2] == high:
                    return low
        if low == high:
            return low
        key = (variable, low, high)
        number = self._numbers.get(key)
        if number is None:
            number = self._numbers[key] = len(self.nodes)
            self.nodes.append(key)
        return number

    def both(self, p: int, q: int) -> int:
        if p <= TRUE or q <= TRUE or p == q:
            return p and q and max(p, q)
        return self._combine(FALSE, p, q)

    def either(self, p: int, q: int) -> int:
        if p <= TRUE or q <= TRUE or p == q:
            return TRUE if TRUE in (p, q) else p or q
        return self._combine(TRUE, p, q)

    def _combine(self, absorbing: int, p: int, q: int) -> int:
        variable, p_low, p_high = self.nodes[p]
        if p_low == FALSE and p_high == TRUE and variable < self.nodes[q][0]:
            return self.node(variable, q, TRUE) if absorbing else self.node(variable, FALSE, q)
        done: dict[tuple[int, int], int] = {}
        stack = [(p, q)]
        while stack:
            left, right = pair = stack[-1]
            if left <= TRUE or right <= TRUE or left == right:
                done[stack.pop()] = absorbing if absorbing in pair else max(pair)
                continue
            (a, a_low, a_high) = self.nodes[left]
            (b, b_low, b_high) = self.nodes[right]
            low = (a_low if a <= b else left, b_low if b <= a else right)
            high = (a_high if a <= b else left, b_high if b <= a else right)
            if a != b and a % AGE == b % AGE:
                # Two ages of one window imply each other, so one branch fixes both variables.
                ageing = self._ageing[a % AGE]
                low = (a_low, b_low) if ageing is _HARDER else low
                high = (a_high, b_high) if ageing is _EASIER else high
            if low not in done:
                stack.append(low)
            elif high not in done:
                stack.append(high)
            else:
                stack.pop()
                done[pair] = self.node(min(a, b), done[low], done[high])
                if len(done) > limits.DIAGRAM_NODES:
                    raise RsaError(
                        f"following it step by step takes more than {limits.DIAGRAM_NODES:,} "
                        "diagram nodes, which is the limit; split it into simpler rules"
                    )
        self.work += len(done)
        return done[p, q]

    def variables(self, root: int) -> set[int]:
        found = set()
        stack = [root]
        while stack:
            number = stack.pop()
            if number > TRUE and number not in found:
                found.add(number)
                stack += self.nodes[number][1:]
        return {self.nodes[number][0] for number in found}

    def required(self, root: int) -> list[int]:
        """Some variables that must be true for the diagram to be true."""
        found = []
        while root > TRUE:
            variable, low, root = self.nodes[root]
            if low == FALSE:
                found.append(variable)
        return found

    def substitute(
        self,
        root: int,
        value: Callable[[int], int],
        into: "Diagrams",
        done: dict[int, int] | None = None,
    ) -> int:
        """Replace each variable by a diagram of `into`.

        `done` has the results for some nodes, and gains the rest. Calls with one `value` can
        share it, and then visit only the nodes that are new.
        """
        done = done or {FALSE: FALSE, TRUE: TRUE}
        stack = [] if root in done else [root]
        while stack:
            variable, low, high = self.nodes[stack[-1]]
            if low not in done:
                stack.append(low)
            elif high not in done:
                stack.append(high)
            else:
                done[stack.pop()] = into.either(done[low], into.both(value(variable), done[high]))
        return done[root]

    def holds(self, root: int, is_true: Callable[[int], bool]) -> bool:
        while root > TRUE:
            variable, low, high = self.nodes[root]
            root = high if is_true(variable) else low
        return root == TRUE
