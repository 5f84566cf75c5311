"""Hypothesis strategies for your own tests. They need the extra `rsa-sim[hypothesis]`."""

from collections.abc import Callable, Hashable, Iterable

from rsa_sim.engine.steps import as_vocabulary
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, brief, missing_extra, whole_number
from rsa_sim.logic.formula import (
    FUTURE,
    NO_WINDOW,
    PAST,
    TAKE_WINDOWS,
    Formula,
    Op,
    Window,
    bottom_up,
)
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.mdp import LabelledMDP
from rsa_sim.models.model import structure_of
from rsa_sim.models.routes import Routes

try:
    from hypothesis import strategies as st
except ModuleNotFoundError as error:
    raise missing_extra(error, "hypothesis") from None

__all__ = ["formulas", "runs", "traces"]

_UNARY = (Op.NOT, Op.EVENTUALLY, Op.ALWAYS, Op.NEXT, Op.WEAK_NEXT)
_BINARY = (
    Op.AND,
    Op.OR,
    Op.IMPLIES,
    Op.UNTIL,
    Op.WEAK_UNTIL,
    Op.RELEASE,
    Op.STRONG_RELEASE,
    Op.IFF,
)
_PAST_UNARY = (Op.PREVIOUSLY, Op.ONCE, Op.HISTORICALLY, Op.NOT)
_PAST_BINARY = (Op.SINCE, Op.AND, Op.OR)
_WINDOWS = st.builds(
    lambda low, width: Window(low, None if width is None else low + width),
    st.integers(0, 4),
    st.sampled_from([0, 1, 2, 3, 5, None]),
)
_Parts = st.SearchStrategy[Formula]


def formulas(
    labels: Iterable[str], *, max_leaves: int = 8, windows: bool = False, past: bool = False
) -> st.SearchStrategy[Formula]:
    """Rules over the labels, with the Boolean operators and those that look ahead.

    Args:
        labels: The labels to draw from.
        max_leaves: About how many labels one rule may have.
        windows: Also draw windows of a few steps, as in `F[1,3] a` and `G[2,] b`.
        past: Also draw `Y`, `O`, `H` and `S`, wherever a rule may have them.
    """
    named = [Formula(Op.LABEL, label=label) for label in _vocabulary(labels)]
    # Constants make dull formulas, so they are drawn less often.
    constants = Formula(Op.TRUE), Formula(Op.FALSE)
    leaves: _Parts = st.sampled_from([*named * (1 + 12 // len(named)), *constants])
    spans = st.just(NO_WINDOW) | _WINDOWS if windows else st.just(NO_WINDOW)

    def grow_with(unary: tuple[Op, ...], binary: tuple[Op, ...]) -> Callable[[_Parts], _Parts]:
        return lambda parts: (
            st.builds(_node, st.sampled_from(unary), spans, parts)
            | st.builds(_node, st.sampled_from(binary), spans, parts, parts)
        )

    if past:
        looking_back = grow_with(_PAST_UNARY, _PAST_BINARY)
        leaves |= st.recursive(looking_back(leaves), looking_back, max_leaves=2)
    rules = st.recursive(leaves, grow_with(_UNARY, _BINARY), max_leaves=max_leaves)
    return st.builds(_anchored, rules, st.sampled_from((Op.ALWAYS, Op.EVENTUALLY)))


def _node(op: Op, window: Window, *parts: Formula) -> Formula:
    return Formula(op, *parts, window=window if op in TAKE_WINDOWS else NO_WINDOW)


def _anchored(rule: Formula, op: Op) -> Formula:
    """A rule may look back only from below an operator that looks ahead."""
    outermost = bottom_up(rule, lambda part: part.op in FUTURE)
    return Formula(op, rule) if any(part.op in PAST for part in outermost) else rule


def traces(
    labels: Iterable[str], *, min_size: int = 1, max_size: int = 20
) -> st.SearchStrategy[Trace]:
    """Traces in which each step has any set of the labels.

    Args:
        labels: The labels to draw from. The traces declare them as their vocabulary.
        min_size: The fewest steps.
        max_size: The most steps.
    """
    vocabulary = _vocabulary(labels)
    _check_sizes(min_size, max_size)
    steps = st.lists(
        st.frozensets(st.sampled_from(vocabulary)), min_size=min_size, max_size=max_size
    )
    return steps.map(lambda drawn: Trace(drawn, labels=vocabulary))


def runs(
    model: Kripke | LabelledMDP, *, min_size: int = 1, max_size: int = 30
) -> st.SearchStrategy[list[Hashable]]:
    """Legal runs of a model, as lists of states. A failing one shrinks to a short legal one.

    Args:
        model: A `Kripke` or a `LabelledMDP`. Its `trace` turns a run into a trace.
        min_size: The fewest states, unless a terminal state ends the run sooner.
        max_size: The most states.

    >>> from hypothesis import find
    >>> from rsa_sim import assess, load_scenario
    >>> yard = load_scenario("muddy-yard").model
    >>> find(runs(yard), lambda run: not assess("G !inside", yard.trace(run)))[-1]
    'door'
    """
    if not isinstance(model, Kripke | LabelledMDP):
        raise RsaError(f"runs() takes a Kripke or a LabelledMDP, not {brief(model)}")
    _check_sizes(min_size, max_size)

    dynamics = structure_of(model).dynamics
    routes = Routes(dynamics, max_size - 1)
    count = len(model.states)

    def walk(size: int, first: int, wishes: list[tuple[bool, int]]) -> list[Hashable]:
        # A wish is a state, not "the n-th successor", so that the shrinker can cut a detour
        # while the rest keeps its course.
        path = [first]
        for is_single_move, state in wishes:
            if len(path) < size:
                path += (routes.one_move if is_single_move else routes.towards)(path[-1], state)
        while len(path) < min_size and (move := routes.one_move(path[-1], 0)):
            path += move
        return [model.states[state] for state in path[:size]]

    # Single moves alone would seldom reach the far side of a model.
    state = st.integers(0, count - 1) | st.sampled_from(routes.landmarks)
    wish = st.tuples(st.booleans(), state)
    wishes = st.lists(wish, max_size=max_size) | st.lists(
        wish, min_size=max_size // 3, max_size=max_size
    )
    # The size is for the shrinker to lower, so half of the runs get all the room there is.
    size = st.integers(min_size, 2 * max_size).map(lambda drawn: min(drawn, max_size))
    return st.builds(walk, size, st.sampled_from(dynamics.starts), wishes)


def _vocabulary(labels: Iterable[str]) -> list[str]:
    vocabulary = sorted(as_vocabulary(labels))
    if not vocabulary:
        raise RsaError("give at least one label")
    return vocabulary


def _check_sizes(min_size: int, max_size: int) -> None:
    whole_number(max_size, "max_size", least=whole_number(min_size, "min_size", least=1))
