"""`Plan`: which episodes a simulation runs. The plain one samples a given number of them."""

from collections.abc import Sequence

from rsa_sim.errors import Cause, counted, warn
from rsa_sim.questions.audit.auditor import Watcher
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.groups import no_such_condition
from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.simulate.loop import Run
from rsa_sim.running import arguments
from rsa_sim.running.arguments import Command
from rsa_sim.running.env_reuse import carries_state
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec, sampled_episode


class Plan:
    """`simulate` calls these methods in their order. `UntilDecided` and `Again` replace some.

    Args:
        episodes: How many each agent plays, at most.
    """

    def __init__(self, episodes: int) -> None:
        self.episodes = episodes

    def adapted(self, command: Command, world: object) -> Command:
        """The command, with the rules and the input files of this plan."""
        return command

    def check(self, runner: Runner, by: Sequence[str]) -> None:
        """Refuse what shows without running anything. Any agent's runner will do."""
        check_groups(by, list(runner.vary))
        combinations = runner.vary.combinations()
        if self.episodes < combinations:
            message = (
                f"the varied lists have {combinations:,} combinations, so with "
                f"{counted(self.episodes, 'episode')} some are never run; run at least "
                f"{combinations:,}"
            )
            warn(Cause(message))

    def watching(self, watcher: Watcher | None) -> Watcher:
        """The watcher for the auditor. It serves both this plan and the caller."""
        other = watcher or Watcher()

        def on_batch(batch: Batch) -> None:
            self.add(batch)
            other.on_batch(batch)

        return other._replace(on_batch=on_batch)

    def get_ready(self, runner: Runner, command: Command, agents: int) -> None:
        """Prepare one of so many agents, and try its env on episodes that do not count."""
        arguments.get_ready(runner, command, self.episodes)
        if runner.reuse.is_in_order and runner.world.live_env and agents > 1:
            raise carries_state(runner.world, "several agents would not meet the same episodes")

    def play(self, run: Run) -> Summary:
        run.play(self.spec, self.episodes)
        return run.auditor.finish()

    def spec(self, runner: Runner, number: int) -> EpisodeSpec:
        return sampled_episode(number, runner.agent.seed, runner.vary)

    def add(self, batch: Batch) -> None:
        """Is given each batch once that is tallied."""


def check_groups(by: Sequence[str], conditions: Sequence[str]) -> None:
    for name in by:
        if name not in ("file", "agent", *conditions):
            raise no_such_condition(name, conditions)
