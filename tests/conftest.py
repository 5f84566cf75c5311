import importlib
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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


@pytest.fixture(scope="session")
def need():
    """Import a heavy optional package, or skip the test."""

    def imported(name):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError:
            return skip_outside_ci(f"{name} is not installed")

    return imported
