"""Running `stress`: first undisturbed, then up each ladder. It logs the failures that end one."""

from contextlib import nullcontext
from dataclasses import replace
from math import ceil

from rsa_sim import limits
from rsa_sim.errors import Collected, RsaError, brief, counted, warn
from rsa_sim.files.scenario.vary import Vary
from rsa_sim.progress import progress
from rsa_sim.questions.audit.notices import Notices
from rsa_sim.questions.stress.ladders import Plan, setting
from rsa_sim.questions.stress.loop import Climb, climb_all
from rsa_sim.questions.stress.result import Ladder, Level, RuleStress, Stress, StressDetails
from rsa_sim.running.arguments import title_of, warn_if_unrepeatable
from rsa_sim.running.episode_log import EpisodeLog, log_line, replay_command
from rsa_sim.running.runner import Runner
from rsa_sim.running.workers.ordered import Workers
from rsa_sim.statistics.looks import alpha_of_each, fewest_to_pass, looks_up_to

_USUAL_RATE = 0.9
_LEAST_DEFAULT_EPISODES = 200
_EXPECTED_FAILURES = 20  # At the required rate, in a level's default number of episodes.


class Analysis:
    """Making one checks that the rules could pass, and runs no episode.

    Args:
        runner: Its traces are logged if there will be a log.
        plans: The ladders.
        are_required: Whether a rule must pass all their levels, as when a user gave them.
        episodes: The most for a level, if a user gave that.
    """

    def __init__(
        self, runner: Runner, plans: list[Plan], are_required: bool, episodes: int | None
    ) -> None:
        self._runner = runner
        self._plans = plans
        self._are_required = are_required
        rules = runner.rules
        self._required = {name: rules.requirements.get(name, _USUAL_RATE) for name in rules.names}
        # Levels that a user gave for a varied name take the place of its range or list.
        replaced = {plan.name for plan in plans if are_required}
        self._undisturbed = Vary({n: v for n, v in runner.vary.items() if n not in replaced})
        self._most = self._most_episodes(episodes)
        self._replays: dict[str | None, str | None] = {}

    def run(self, log: EpisodeLog | None, workers: Workers | None, collected: Collected) -> Stress:
        """`collected` is open, and has held the causes since before the runner was made."""
        runner = self._runner
        title = title_of(runner)  # It may give a cause.
        notices = Notices(runner.rules, collected)
        first = Climb([(None, self._undisturbed)], self._required, self._most)
        total = 1 + sum(len(plan.values) for plan in self._plans)
        with log or nullcontext(), progress("levels", total) as advance:

            def climb(climbs: list[Climb]) -> None:
                for levels, done in climb_all(climbs, runner, workers, notices):
                    if log:
                        self._write(levels, log)
                    advance(done)

            climb([first])
            passing = {
                name: rate
                for name, rate in self._required.items()
                if first.levels[name][0] and not self._causes(name, collected)
            }
            climbs = [self._climb(plan, passing, first) for plan in self._plans if passing]
            climb(climbs)
        for warning in notices.about_labels():
            warn(warning)
        warn_if_unrepeatable(runner)
        rules = {
            name: self._rule(name, first.levels[name][0], climbs, self._causes(name, collected))
            for name in self._required
        }
        varied = list(self._undisturbed)
        details = StressDetails(title, runner.rules, varied, log is not None, self._replays)
        episodes = first.episodes + sum(climb.episodes for climb in climbs)
        return Stress(rules, episodes, collected.warnings, details)

    def _write(self, levels: dict[str, Level], log: EpisodeLog) -> None:
        """Log each rule's failure. An episode that several rules fail on is logged once."""
        for name, level in levels.items():
            if level.failure is not None and level.failure.trace.name not in self._replays:
                trace = level.failure.trace
                log.append(log_line(level.failure))
                self._replays[trace.name] = replay_command(self._runner, trace, log.as_given, name)

    def _most_episodes(self, given: int | None) -> int:
        name = max(self._required, key=self._required.__getitem__)
        rate = self._required[name]
        if rate == 1:
            raise RsaError(
                f"rule {brief(name)} requires a rate of 1, which no number of episodes can show; "
                "give a lower one, as with --require 0.99"
            )
        most = given or max(
            _LEAST_DEFAULT_EPISODES, ceil(round(_EXPECTED_FAILURES / (1 - rate), 3))
        )
        if most > limits.STRESS_EPISODES:
            raise _too_many(most)
        varies = [setting(self._runner.vary, plan.name, [plan.usual]) for plan in self._plans]
        for vary in [self._undisturbed, *varies]:
            looks = looks_up_to(most, vary.combinations())
            if looks[-1] > limits.STRESS_EPISODES:
                raise _too_many(looks[-1])
            fewest = fewest_to_pass(rate, alpha_of_each(looks))
            if looks[-1] < fewest:
                raise RsaError(
                    f"rule {brief(name)} cannot be shown to reach {100 * rate:.10g}% in "
                    f"{counted(most, 'episode')}, as that takes {fewest:,} with no failure; give "
                    "more, or leave out --episodes"
                )
        return most

    def _climb(self, plan: Plan, required: dict[str, float], first: Climb) -> Climb:
        steps = [(value, setting(self._runner.vary, plan.name, [value])) for value in plan.values]
        return Climb(steps, required, self._most, first.run.levels)

    def _causes(self, name: str, collected: Collected) -> list[str]:
        rules = self._runner.rules
        rule = rules.rules[rules.position(name)]
        return [str(c) for c in collected.causes if rule.is_subject_to(c, self._required[name])]

    def _rule(self, name: str, first: Level, climbs: list[Climb], causes: list[str]) -> RuleStress:
        """A cause that showed only under a disturbance withholds the undisturbed pass too."""
        if causes and first:
            first = replace(first, passes=False, verdict="undecided")
        ladders = []
        for plan, climb in zip(self._plans, climbs, strict=False):
            if first and name in climb.levels:
                levels = climb.levels[name]
                passed = [level.value for level in levels if level]
                tolerance = passed[-1] if passed else None
                untried = plan.values[len(levels) :]
                ladders.append(
                    Ladder(plan.name, plan.direction, plan.usual, tolerance, levels, untried)
                )
        ends = [first, *(ladder.levels[-1] for ladder in ladders if self._are_required)]
        worst = min(ends, key=lambda level: (level.passes, level.verdict != "short"))
        return RuleStress(self._required[name], worst.passes, worst.verdict, first, ladders, causes)


def _too_many(episodes: int) -> RsaError:
    return RsaError(
        f"a level may have at most {limits.STRESS_EPISODES:,} episodes, and these would have up "
        f"to {brief(episodes)}"
    )
