"""Hypothesis strategies for your own tests. They need the extra `rsa-sim[hypothesis]`."""

from collections.abc import Hashable, Iterable

from rsa_sim.engine.steps import as_vocabulary
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, brief, missing_extra, whole_number
from rsa_sim.logic.formula import Formula, Op
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.mdp import LabelledMDP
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


def formulas(labels: Iterable[str], *, max_leaves: int = 8) -> st.SearchStrategy[Formula]:
    """Formulas over the labels, with every operator."""
    named = [Formula(Op.LABEL, label=label) for label in _vocabulary(labels)]
    # Constants make dull formulas, so they are drawn less often.
    leaves = st.sampled_from([*named * (1 + 12 // len(named)), Formula(Op.TRUE), Formula(Op.FALSE)])

    def grow(parts: st.SearchStrategy[Formula]) -> st.SearchStrategy[Formula]:
        unary = st.builds(Formula, st.sampled_from(_UNARY), parts)
        return unary | st.builds(Formula, st.sampled_from(_BINARY), parts, parts)

    return st.recursive(leaves, grow, max_leaves=max_leaves)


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

    routes, count = Routes(model._dynamics, max_size - 1), len(model.states)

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
    return st.builds(walk, size, st.sampled_from(model._dynamics.starts), wishes)


def _vocabulary(labels: Iterable[str]) -> list[str]:
    vocabulary = sorted(as_vocabulary(labels))
    if not vocabulary:
        raise RsaError("give at least one label")
    return vocabulary


def _check_sizes(min_size: int, max_size: int) -> None:
    whole_number(max_size, "max_size", least=whole_number(min_size, "min_size", least=1))
