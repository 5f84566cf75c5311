"""Making the spec of a branch of a logged episode, and reducing its trace to an `Ending`."""

import hashlib
from dataclasses import dataclass
from zlib import crc32

from gymnasium import Space

from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import data_of
from rsa_sim.questions.what_if.actions import played
from rsa_sim.questions.what_if.branch_choice import Branch, Ending
from rsa_sim.running.replay import LoggedEpisode
from rsa_sim.running.runner import Runner
from rsa_sim.running.spec import EpisodeSpec, Hold, Redraw, Steering
from rsa_sim.running.steering import Notes


@dataclass
class Branching:
    """What all branches of one episode share.

    Args:
        logged: The episode.
        space: Its env's action space.
        seed: The user's, from which each redrawn branch gets its own.
    """

    logged: LoggedEpisode
    space: Space[object]
    seed: int

    def spec(self, branch: Branch, until_decided: RuleSet | None = None) -> EpisodeSpec:
        """The branch as an episode. It may end early once the rule `until_decided` is decided."""
        digest = hashlib.sha256(repr((self.seed, *branch)).encode()).digest()
        steering = Steering(
            self.logged,
            first_actions=len(self.logged.actions) if branch.is_logged else branch.step,
            plays_on=not branch.is_logged,
            hold=Hold(played(branch.action, self.space), branch.steps) if branch.steps else None,
            redraw=None if branch.use == "own" else Redraw(branch.step, int.from_bytes(digest[:8])),
            until_decided=until_decided,
        )
        place = f"the branch from step {branch.step}"
        return self.logged.spec._replace(place=place, steering=steering)

    def ending(self, rule: RuleSet, runner: Runner, branch: Branch) -> Ending:
        """Run a branch, and judge it by one rule."""
        notes = Notes() if branch.use == "sameness" else None
        trace = runner.run(self.spec(branch, until_decided=rule), notes)
        verdict = Findings(rule, trace).judgements[0]
        # The replay record has the actions, and checksums of each observation and reward.
        parts = [data_of(trace).replay or b"", *(v.tobytes() for v in trace.signals.values())]
        parts.append(repr((verdict, list(map(sorted, trace)))).encode())
        return Ending(verdict.holds, crc32(b"".join(parts)), bool(notes and notes.has_drawn))
