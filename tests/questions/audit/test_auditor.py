"""A question's own loop can judge traces, and look at the tallies part-way."""

import pickle

from rsa_sim import Trace, audit
from rsa_sim.engine.selection import select
from rsa_sim.questions.audit.auditor import Auditor, Watcher

RULES = {"safe": "G !crash", "arrives": "F goal"}
GOOD = Trace([{"drive"}, {"goal"}])
BAD = Trace([{"crash"}, {"goal"}])
CUT = Trace([{"drive"}], ended="interrupted")


def test_the_tallies_follow_each_batch_and_end_as_those_of_an_audit():
    pieces = [[GOOD, BAD], [GOOD], [BAD, BAD]]
    seen = []
    with Auditor(select(RULES)) as auditor:
        judge = pickle.loads(pickle.dumps(auditor.judge))
        for piece in pieces:
            auditor.add(judge(piece))
            seen.append((auditor.tallies["safe"].kept, auditor.tallies["safe"].broken))
        summary = auditor.finish()
    assert seen == [(1, 1), (2, 1), (2, 3)]
    assert summary == audit(RULES, [trace for piece in pieces for trace in piece])


def test_an_interrupted_trace_waits_until_it_is_known_whether_it_is_the_last():
    records = []
    watcher = Watcher(lambda result: len(result.trace), lambda batch: records.extend(batch.records))
    with Auditor(select(RULES), watcher=watcher) as auditor:
        auditor.add(auditor.judge([GOOD, CUT]))
        assert records == []
        auditor.add(auditor.judge([GOOD]))
        assert auditor.tallies["arrives"].unsure == 1
        auditor.add(auditor.judge([CUT]))
        tally = auditor.finish()["arrives"]
    assert (tally.kept, tally.unsure, tally.interrupted) == (2, 1, 1)
    assert records == [2, 1, 2, 1]
