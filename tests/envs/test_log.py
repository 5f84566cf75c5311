import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from gymnasium.wrappers import TransformReward

from rsa_sim import RsaError, RsaWarning, read_traces
from rsa_sim.envs import AuditRules
from rsa_sim.files.log.writer import LogFile
from tests.envs.corridor import Corridor, play

ROOT = Path(__file__).parents[2]
WORKER = """
import itertools, sys
from rsa_sim.envs import AuditRules
from tests.envs.corridor import Corridor, play

padding = [f"worker{sys.argv[2]}-{'x' * 3000}"]  # Lines far longer than a pipe's atomic write.
env = AuditRules(Corridor(), "F b", lambda step: [*step.info["labels"], *padding], sys.argv[1])
for episode in itertools.count():
    play(env, "aba")
    print(episode, flush=True)
"""


@pytest.mark.filterwarnings("ignore:.*cut off")
def test_killed_processes_lose_no_episode_that_they_reported(tmp_path):
    log = tmp_path / "log.jsonl"
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, log, str(n)], stdout=subprocess.PIPE, text=True, cwd=ROOT
        )
        for n in range(4)
    ]
    reported = [[worker.stdout.readline() for _ in range(200)] for worker in workers]
    for worker in workers:
        worker.kill()
    reported = [
        lines + w.communicate()[0].split() for lines, w in zip(reported, workers, strict=True)
    ]
    episodes = {}
    for trace in read_traces(log):
        assert [min(step) for step in trace] == ["start", "a", "b", "a"]
        writer, number = trace.name.split("/")
        episodes.setdefault((int(max(trace[0])[6]), writer), []).append(int(number))
    assert sorted(worker for worker, _ in episodes) == [0, 1, 2, 3]
    for (worker, _), numbers in episodes.items():
        assert numbers == list(range(len(numbers)))
        assert len(numbers) >= len(reported[worker]) >= 200


def test_a_line_torn_anywhere_is_skipped_and_harms_no_other(tmp_path):
    log, labels = tmp_path / "log", {"caf\u00e9 \u8def\x01": bool}
    env = TransformReward(Corridor(), lambda reward: -1e-9)
    play(AuditRules(env, "F 'caf\u00e9 \u8def\x01'", labels, log), "aaa")
    line = log.read_bytes()
    for cut in range(1, len(line) - 1):
        for whole_lines in (0, 1):
            log.write_bytes(line * whole_lines + line[:cut])
            play(AuditRules(Corridor(), "F a", log=log), "aaa")
            with pytest.warns(RsaWarning, match=f"line {whole_lines + 1}: .* cut off"):
                assert len(list(read_traces(log))) == whole_lines + 1


def test_an_unusable_path_fails_at_construction(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for path, message in (
        ("no/such/log", "cannot write"),
        (".", "cannot write"),
        ("notes.txt", "not a plain episode log"),
    ):
        with pytest.raises(RsaError, match=message):
            AuditRules(Corridor(), "F a", log=tmp_path / path)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_disk_gives_one_warning():
    env = AuditRules(Corridor(), "F a", log="/dev/full")
    with pytest.warns(RsaWarning, match="No space left") as warned:
        infos = [play(env, "aaa")[-1][4] for _ in range(5)]
    assert len(warned) == 1
    assert all(info["rules"]["1"]["holds"] for info in infos)
    with pytest.raises(RsaError, match="lacks 5 episodes"):
        env.close()


def test_the_keys_of_a_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = AuditRules(
        Corridor(), {"r": "F b"}, {"b": lambda step: step.action == 1, "a": bool}, "log"
    )
    monkeypatch.chdir(ROOT)
    play(env, "aba")
    line = json.loads((tmp_path / "log").read_text())
    assert len(line.pop("writer")) == 8
    timesets = {
        "active": {"first": 0, "last": 2},
        "satisfied": {"first": 2, "last": 2},
        "inactive": {"first": 3, "last": 3},
    }
    assert line.pop("replay")["actions"] == [0, 1, 0]
    assert line == {
        "format": "rsa-sim-log/1",
        "episode": 0,
        "ended": "terminated",
        "return": 3.0,
        "labels": ["a", "b"],
        "trace": [["a"], ["a"], ["a", "b"], ["a"]],
        "rules": {
            "r": {
                "formula": "F b",
                "holds": True,
                "outcome": "kept",
                "step": 2,
                "obligations": 0,
                "timesets": timesets,
            }
        },
    }


@pytest.mark.parametrize("name", ["run.jsonl.gz", "run.GZ", "run.zst"])
def test_a_name_that_promises_compression_is_warned_of(tmp_path, name):
    with pytest.warns(RsaWarning, match="plain text"):
        AuditRules(Corridor(), "F a", log=tmp_path / name)
    AuditRules(Corridor(), "F a", log=tmp_path / "gz.jsonl")


@pytest.mark.skipif(sys.platform == "win32", reason="there is no flock")
def test_a_process_forked_during_a_write_does_not_keep_the_lock(tmp_path, monkeypatch):
    import fcntl

    log, write, children = LogFile(tmp_path / "log"), os.write, []

    def fork_and_write(descriptor, data):
        command = [sys.executable, "-c", "import sys; sys.stdin.read()"]
        children.append(subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[descriptor]))
        return write(descriptor, data)

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", fork_and_write)
        log.append(b"line\n")
    with children[0] as child, open(log.path) as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # Raises if it is still locked.
        assert child.poll() is None
