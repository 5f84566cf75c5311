"""The commands that tally many traces: audit and simulate."""

import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

from typer import Exit, Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.streams import as_json, emit, progress, tell
from rsa_sim.cli.workers import executor_for
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.auditing import summarise
from rsa_sim.engine.batch import Batch, Piece
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import Origin
from rsa_sim.errors import RsaError, warn
from rsa_sim.files.columns import Names
from rsa_sim.files.log_format import episode_line
from rsa_sim.files.log_writer import LogFile
from rsa_sim.files.output import check_output
from rsa_sim.files.rules_file import gather_rules
from rsa_sim.files.scenario import load_scenario, located
from rsa_sim.files.sources import Sources
from rsa_sim.files.text import BLOCK_BYTES, extension
from rsa_sim.files.trace_files import EXTENSIONS
from rsa_sim.models.probability import DEFAULT_HORIZON, checked_horizon
from rsa_sim.report.html import write_html
from rsa_sim.report.tallies import show_audit, summary_record, trace_record
from rsa_sim.report.terminal import Screen


def audit(
    sources: o.Sources,
    rule: o.Rule = None,
    rules: o.RulesFile = None,
    trace: o.TraceName = None,
    json: o.Json = False,
    html: o.Html = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    episode_column: o.EpisodeColumn = None,
    step_column: o.StepColumn = None,
    labels_column: o.LabelsColumn = None,
) -> None:
    """Check rules on traces: a timeline for one, a table for many."""
    given = gather_rules(rules, rule or [])
    found = Sources(sources, Names(episode_column, step_column, labels_column))
    found.files += [located(rules)] if rules else []
    pieces = found.pieces() if trace is None else [[found.find(trace)]]
    _Run(found.title, found.files, json, html, jobs, dask).report(pieces, given)


def simulate(
    scenario: o.ScenarioName,
    episodes: Annotated[int, Option(metavar="N", min=1, help="How many to run.")] = 100,
    agent: Annotated[
        str,
        Option(
            metavar="NAME",
            help=(
                "random, q-learning, value-iteration, rule-keeping, "
                "or your own as module:attribute."
            ),
        ),
    ] = "random",
    seed: Annotated[
        int, Option(metavar="S", min=0, max=2**63 - 1, help="The same seed gives the same output.")
    ] = 0,
    log: Annotated[
        str | None, Option(metavar="FILE", help="Append the episodes to this log.")
    ] = None,
    horizon: o.Horizon = None,
    training: Annotated[
        int, Option(metavar="N", min=0, help="Episodes that q-learning trains on first.")
    ] = 2000,
    rule: o.Rule = None,
    rules: o.RulesFile = None,
    json: o.Json = False,
    html: o.Html = None,
    jobs: o.Jobs = 1,
    dask: o.Dask = None,
    max_states: o.MaxStates = limits.PRODUCT_STATES,
) -> None:
    """Let an agent act in a scenario's world, and audit what it does."""
    from rsa_sim.agents import simulation

    world = load_scenario(scenario)
    model, checked = world._world(), gather_rules(rules, rule or []) or world._rules
    checked.check_vocabulary(model._vocabulary)
    inputs = world._files + ([located(rules)] if rules else [])
    if log is not None:
        check_output(log, inputs)
    run = _Run(
        f"{scenario}, agent {agent}", inputs + ([log] if log else []), json, html, jobs, dask
    )
    horizon = checked_horizon(DEFAULT_HORIZON if horizon is None else horizon, least=1)
    origin = Origin(
        world._source,
        model._dynamics.fingerprint(),
        agent,
        seed,
        horizon,
        training * (agent == "q-learning"),
    )
    simulation.check_agent_name(agent)
    log_file = None if log is None else LogFile(log)
    with progress("training", origin.training or None) as advance:
        actor = simulation.built_in_agent(origin, model, checked, max_states, lambda: advance(1))
    pieces = simulation.pieces(
        origin, model, actor, simulation.writer_id(origin, checked), episodes
    )
    run.report(pieces, checked, episodes, log_file)


@dataclass
class _Texts:
    """What a worker sends home for each trace: its JSON, and its line of the log."""

    json: bool
    log: bool

    def __call__(self, result: Assessment) -> tuple[str, bytes]:
        writer, _, episode = str(result.trace.name).partition("/")
        line = episode_line(result, writer, int(episode)) if self.log else b""
        return as_json(trace_record(result)) if self.json else "", line


@dataclass
class _Run:
    title: str
    inputs: list[str]
    json: bool
    html: str | None
    jobs: int
    dask: str | None

    def __post_init__(self) -> None:
        if self.html is not None:
            # Such a file may be read by a way round, as a log's scenario is for its map.
            holds_data = extension(self.html) in EXTENSIONS and os.path.exists(self.html)
            check_output(self.html, self.inputs)
            if holds_data:
                raise RsaError(f"will not write a report over {self.html}; choose another name")

    def report(
        self,
        pieces: Iterable[Piece],
        rules: RuleSet | None,
        total: int | None = None,
        log: LogFile | None = None,
    ) -> None:
        # The summary comes first in the JSON and is known last, so the traces wait on disk.
        with tempfile.SpooledTemporaryFile(BLOCK_BYTES, "w+") as waiting:
            with (
                executor_for(self.jobs, self.dask) as executor,
                progress("episodes", total) as advance,
            ):

                def on_batch(batch: Batch) -> None:
                    if log:
                        _append(log, b"".join(line for _, line in batch.records))
                    if self.json:
                        waiting.write("".join(f",\n{record}" for record, _ in batch.records))
                    advance(len(batch.returns))

                texts = _Texts(self.json, bool(log)) if self.json or log else None
                summary = summarise(
                    pieces, rules, executor=executor, describe=texts, on_batch=on_batch
                )
            if self.html is not None:
                check_output(self.html, self.inputs)  # Folders and scenarios have added to them.
                write_html(summary, self.html, title=self.title)
                tell("report", self.html)
            if self.json:
                emit(as_json(summary_record(summary))[:-1] + ',"traces":[')
                waiting.seek(1)
                while block := waiting.read(BLOCK_BYTES):
                    emit(block)
                emit("\n]}\n")
            else:
                show_audit(screen := Screen(), self.title, summary)
                emit(screen.rendered())
        for caution in summary._all_cautions():
            warn(caution)
        raise Exit(0 if summary.holds else 1)


def _append(log: LogFile, lines: bytes) -> None:
    try:
        log.append(lines)
    except OSError as error:
        raise RsaError(f"cannot write the log {log.path}: {error.strerror}") from None
