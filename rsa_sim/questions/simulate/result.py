"""The result of `simulate`."""

from typing import NamedTuple

from rsa_sim.questions.audit.result import Summary, totals_of


class SimulationDetails(NamedTuple):
    """What the command's report needs besides the tallies."""

    agent_title: str
    agent_files: list[str]  # Those that were used from a run's folder.
    is_in_order: bool  # Whether one env ran all episodes.
    note: str  # That in words, and how many episodes a horizon cut short.


class Simulation(Summary):
    """The `Summary` of episodes that were run for it."""

    def __init__(self, summary: Summary, details: SimulationDetails) -> None:
        super().__init__(totals_of(summary))
        self._details = details


def details_of(simulation: Simulation) -> SimulationDetails:
    return simulation._details  # noqa: SLF001
