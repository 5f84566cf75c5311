"""What only a real process shows: pipes, signals, locales, workers."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from rsa_sim import audit, read_traces
from rsa_sim.files import text

PROGRAM = [sys.executable, "-m", "rsa_sim"]
posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals and terminals")


def test_importing_the_package_loads_no_heavy_library():
    code = "from rsa_sim import *; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "rsa_sim.models.mdp" in loaded
    assert not {"gymnasium", "typer", "rich", "scipy", "jinja2", "hypothesis"} & set(loaded)


def test_an_audit_loads_no_library_that_only_other_commands_need():
    command = [sys.executable, "-X", "importtime", "-m", "rsa_sim", "audit", "muddy-yard"]
    lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "rsa_sim.cli.what_if" in loaded
    assert not {"gymnasium", "scipy", "jinja2", "pyarrow", "PIL"} & loaded


def test_standard_input_in_an_ascii_locale():
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [*PROGRAM, "explain", "-", "--t", "0", "--rule", "F é"],
        input='["é", "a"]\n[]\n'.encode(),
        capture_output=True,
        env=os.environ | plain,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert done.stdout.startswith(rb"stdin, step 0: a, \xe9")


def test_a_closed_pipe_is_no_error_and_hides_no_failure():
    command = [*PROGRAM, "simulate", "key-door", "--episodes", "2000", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 1)


@posix
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_ctrl_c_leaves_no_traceback_and_no_report(tmp_path, jobs):
    log = tmp_path / "log"
    command = [
        *PROGRAM,
        "simulate",
        "key-door",
        "--episodes",
        "99999999",
        "--jobs",
        jobs,
        "--log",
        log,
        "--html",
        tmp_path / "r.html",
    ]

    def as_from_a_terminal():
        os.setsid()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stderr=subprocess.PIPE, preexec_fn=as_from_a_terminal
    ) as process:
        while process.poll() is None and not (log.exists() and log.stat().st_size > 500_000):
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        try:
            errors = process.communicate(timeout=60)[1]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert (process.returncode, b"Traceback" in errors, list(tmp_path.iterdir())) == (
        130,
        False,
        [log],
    )


@posix
def test_a_terminal_gets_a_progress_bar():
    ours, theirs = os.openpty()
    shown, terminal = b"", os.environ | {"TERM": "xterm"}
    with subprocess.Popen([*PROGRAM, "simulate", "key-door"], stderr=theirs, env=terminal):
        os.close(theirs)
        with suppress(OSError):  # How Linux says that the other end has closed.
            while chunk := os.read(ours, 4096):
                shown += chunk
    assert b"100/100" in shown


def test_any_number_of_jobs_gives_the_same_bytes(cli, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 50_000)
    simulated = [
        cli(f"simulate key-door --episodes 520 --horizon 9 --json --jobs {n} --log {n}.log")
        for n in (1, 2)
    ]
    assert Path("1.log").read_bytes() == Path("2.log").read_bytes()
    audited = [cli(f"audit 1.log --json --jobs {n} --html {n}.html") for n in (1, 2)]
    assert len({output.out for output in simulated + audited}) == 1
    assert Path("1.html").read_bytes() == Path("2.html").read_bytes()
    with open("1.log", "a") as log:
        log.write("oops\n")
    assert "1.log, line 521" in cli("audit 1.log --jobs 2").err


@posix
def test_dask_survives_a_worker_killed_in_mid_run(cli, need, tmp_path):
    distributed = need("distributed")
    simulate = ["simulate", "key-door", "--episodes", "4000", "--horizon", "10", "--json", "--log"]
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        processes=True,
    ) as cluster:
        address = cluster.scheduler_address
        start = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [subprocess.Popen(start, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with distributed.Client(address) as client, open("out", "w") as out:
                client.wait_for_workers(2, timeout=120)
                run = subprocess.Popen(
                    [*PROGRAM, *simulate, "dask.log", "--dask", address], stdout=out
                )
                while run.poll() is None and not (
                    os.path.exists("dask.log") and os.path.getsize("dask.log")
                ):
                    time.sleep(0.01)
                workers[0].kill()
                assert Path("dask.log").read_bytes().count(b"\n") < 4000
                assert run.wait(300) == 1
                assert workers[0].wait() < 0
                from_python = audit(None, read_traces("dask.log"), executor=client)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert cli("", *simulate, "here.log").json == json.loads(Path("out").read_text())
    assert Path("here.log").read_bytes() == Path("dask.log").read_bytes()
    assert from_python == audit(None, read_traces("here.log"))


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_what_an_agent_prints_stays_out_of_the_json(tmp_path, jobs):
    (tmp_path / "chatty.py").write_text("print('hello')\nact = lambda obs: print('acting') or 0")
    command = "simulate cart-pole --agent chatty:act --episodes 1 --json --jobs"
    path = os.pathsep.join([str(tmp_path), *sys.path])
    done = subprocess.run(
        [*PROGRAM, *command.split(), jobs],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": path},
    )
    assert json.loads(done.stdout)["format"] == "rsa-sim-audit/1"
    assert {"hello", "acting"} <= set(done.stderr.split())
