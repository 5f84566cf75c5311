"""Hypothesis strategies for your own tests. They need the extra `rsa-sim[hypothesis]`."""

from collections.abc import Hashable, Iterable

from hypothesis import strategies as st

from rsa_sim.engine.steps import as_vocabulary
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, brief, whole_number
from rsa_sim.logic.formula import Formula, Op
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.mdp import LabelledMDP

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
    """Traces of any sets of the labels, which they declare as their vocabulary."""
    vocabulary = _vocabulary(labels)
    _check_sizes(min_size, max_size)
    steps = st.lists(
        st.frozensets(st.sampled_from(vocabulary)), min_size=min_size, max_size=max_size
    )
    return steps.map(lambda drawn: Trace(drawn, labels=vocabulary))


def runs(
    model: Kripke | LabelledMDP, *, min_size: int = 1, max_size: int = 30
) -> st.SearchStrategy[list[Hashable]]:
    """Legal runs, as lists of states. A terminal state ends a run, even before `min_size`."""
    if not isinstance(model, Kripke | LabelledMDP):
        raise RsaError(f"runs() takes a Kripke or a LabelledMDP, not {brief(model)}")
    _check_sizes(min_size, max_size)

    def walk(first: int, wishes: list[int]) -> list[Hashable]:
        # A move is drawn as a state, not as "the n-th successor", and an impossible one is
        # replaced. So the shrinker can cut a detour while the rest keeps its course.
        path = [first]
        for wish in wishes:
            if options := model._dynamics.successors[path[-1]]:
                path.append(wish if wish in options else options[wish % len(options)])
        return [model.states[state] for state in path]

    wish = st.integers(0, len(model.states) - 1)
    # Hypothesis favours short lists, which would seldom reach the far side of a model.
    lengths = min_size, (min_size + max_size) // 2
    wishes = st.one_of([st.lists(wish, min_size=n - 1, max_size=max_size - 1) for n in lengths])
    return st.builds(walk, st.sampled_from(model._dynamics.starts), wishes)


def _vocabulary(labels: Iterable[str]) -> list[str]:
    vocabulary = sorted(as_vocabulary(labels))
    if not vocabulary:
        raise RsaError("give at least one label")
    return vocabulary


def _check_sizes(min_size: int, max_size: int) -> None:
    whole_number(max_size, "max_size", least=whole_number(min_size, "min_size", least=1))
