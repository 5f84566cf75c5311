"""A rule's cautious form on a whole trace."""

from __future__ import annotations

from rsa_sim.engine.truth import bits
from rsa_sim.engine.truth.cautious_form import CautiousForm
from rsa_sim.engine.truth.doubts import Doubts
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.truth.leaves import Leaves


def can_differ(form: CautiousForm, leaves: Leaves) -> bool:
    """Whether a gap could make the form differ from its rule, once the rule has been evaluated."""
    if leaves.has_gap:
        return bool(form.stand_ins)
    return leaves.has_opening_gap and bool(form.awaited)


class SecondLook:
    """`evaluation` knows the form's stand-ins, so it can evaluate the form's formula."""

    def __init__(self, form: CautiousForm, leaves: Leaves) -> None:
        self.form = form
        self.doubts = Doubts(leaves, form.risks)
        given = {
            label: bits.pack(leaves.at_each_step(self.doubts.extremes.worst(use)))
            for label, use in form.stand_ins.items()
        }
        self.evaluation = Evaluation(leaves, given=given)

    @property
    def holds(self) -> bool:
        return self.evaluation.holds(self.form.formula, 0)

    @property
    def step(self) -> int:
        """The form's decided step, or the last step if it has none."""
        decided = self.evaluation.decided(self.form.formula, 0)
        return self.evaluation.length - 1 if decided is None else decided
