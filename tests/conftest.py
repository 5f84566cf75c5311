import importlib
import json
import os
import shlex
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from rsa_sim.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def skip_outside_ci(reason):
    if os.environ.get("CI"):
        pytest.fail(f"CI skips nothing, but {reason}")
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        skip_outside_ci("the outside test data in ../shared is absent")
    return folder


def import_or_skip(name):
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return skip_outside_ci(f"{name} is not installed")


@pytest.fixture(scope="session")
def need():
    """Import a heavy optional package, or skip the test."""
    return import_or_skip


class Output(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    for name in ("COLUMNS", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)

    def run(command, *more):
        with pytest.raises(SystemExit) as stop:
            main([*shlex.split(command), *map(str, more)])
        return Output(stop.value.code, *capsys.readouterr())

    return run
