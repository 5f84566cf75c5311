"""The numeric shortcut leaves the trace that it is given as it was."""

from rsa_sim import Trace
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.rules import prepare


def test_the_shortcut_adds_labels_to_a_copy():
    labelled = Trace([{"x": 0.5, "far": False}, {"x": 2.5, "far": True}], labels=["far"])
    judge = Judge(prepare("G !far", {"far": "x > 2"}), lambda trace: labelled)
    for _ in range(3):  # The first is validated, and the second is learnt.
        given = Trace([{"x": 0.5}, {"x": 2.5}], labels=[])
        found = judge.judge(given, ("far",))
    assert found.is_from_fast_path
    assert (list(found.trace), found.trace.labels) == ([set(), {"far"}], {"far"})
    assert (list(given), given.labels) == ([set(), set()], set())
