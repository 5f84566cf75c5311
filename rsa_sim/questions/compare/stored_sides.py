"""For sides that are stored in files: finding their runs, their rules and their traces."""

import os
from collections import defaultdict
from collections.abc import Iterable

from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Selection, rules_for
from rsa_sim.engine.trace import Trace, data_of, with_rules
from rsa_sim.errors import RsaError, counted, listed, warn
from rsa_sim.files.sources import Sources, files_below
from rsa_sim.files.text import extension, shown
from rsa_sim.files.trace_files import EXTENSIONS, is_log, is_set_aside
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import Tally, details_of, judged_count
from rsa_sim.questions.compare.question import check_run_count
from rsa_sim.questions.compare.result import PairedEpisode

_MOST_STEPS_READ_AGAIN = 1_000_000  # For one side, as these traces stay in memory.


def run_files(side: str, folder: str) -> list[str]:
    """The files of a folder that may hold traces."""
    if not os.path.isdir(folder):
        raise RsaError(
            f"with --runs the {side} is a folder with a file for each run, and {shown(folder)} is "
            "no folder"
        )
    paths = list(files_below(folder))
    for path in paths:
        if extension(path) not in EXTENSIONS and (is_set_aside(path) or is_log(path)):
            raise RsaError(
                f"{shown(path)} may be a run or a part of one; join it to its run's file, give it "
                "a usual suffix such as .jsonl, or move it out of the folder"
            )
    others = [path for path in paths if extension(path) not in EXTENSIONS]
    if others:
        what = f"{counted(len(others), 'file')} not ending in {', '.join(EXTENSIONS)}"
        warn(f"{side}: left out {what}: {listed(others, 4)}")
    check_run_count(side, len(paths) - len(others))
    return [path for path in paths if extension(path) in EXTENSIONS]


def read_again(
    source: Sources, last: int | None, rules: Selection, episodes: Iterable[PairedEpisode]
) -> None:
    """Give the episodes their traces, as the audit could not know which of them to keep."""
    wanted = [episode for episode in episodes if episode.trace is None]
    is_stored = all(os.path.isfile(path) or os.path.isdir(path) for path in source.files)
    if not wanted or not is_stored:  # A pipe can be read only once.
        return
    # Not by position: the audit drops copies, and a file that has grown since moves --last.
    waiting = defaultdict(list)
    for episode in wanted:
        waiting[episode.name, episode.seed].append(episode)
    steps = 0
    traces = (item for piece in source.pieces(last) for item in piece if isinstance(item, Trace))
    for trace in traces:
        key = trace.name, data_of(trace).seed
        if key in waiting and waiting[key][0].conditions == trace.conditions:
            steps += len(trace)
            for episode in waiting.pop(key):
                episode.trace = with_rules(trace, rules_for(trace, rules))
        if not waiting or steps > _MOST_STEPS_READ_AGAIN:
            return


def _trace_count(tally: Tally) -> int:
    """How many traces had the rule. A line that was cut off counts in a rate, but is no trace."""
    left_out = tally.interrupted + tally.too_short + tally.searched
    return judged_count(tally) - details_of(tally).cut_off + left_out


def shared_rules(baseline: Summary) -> RuleSet:
    """The rules that every trace of the baseline was checked under."""
    partial = [name for name, tally in baseline.items() if _trace_count(tally) < baseline.traces]
    if partial:
        raise RsaError(
            f"the baseline's traces differ in their rules or definitions ({listed(partial)}); "
            "say which to use with --rules or --define, or take its latest traces with --last"
        )
    return next(iter(totals_of(baseline).rule_sets))
