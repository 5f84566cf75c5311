"""`load_scenario`, and the `Scenario` that it gives, which can audit its own traces."""

from __future__ import annotations

from rsa_sim.files.scenario import LoadedScenario
from rsa_sim.files.scenario.reader import read_scenario
from rsa_sim.files.text import PathLike
from rsa_sim.questions.audit.question import audit
from rsa_sim.questions.audit.result import Summary


class Scenario(LoadedScenario):
    """What `load_scenario` reads from a file: its `title`, `rules`, `traces` and `model`."""

    def audit(self) -> Summary:
        """The rules on all runs and traces."""
        return audit(self._current_rules(), self.traces)


def load_scenario(source: PathLike) -> Scenario:
    """Read a scenario: rules, and perhaps a world and traces.

    Args:
        source: The name of a bundled scenario, or the path of a TOML file.

    Example:
        >>> from rsa_sim import load_scenario
        >>> load_scenario("muddy-yard").assess()["wipe-first"].outcome.value
        'kept'
    """
    return Scenario(read_scenario(source))
