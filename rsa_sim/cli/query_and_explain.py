"""The commands that examine one trace: query and explain."""

from typing import Annotated

from typer import Argument, Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.outputs import warn_of_one_trace
from rsa_sim.cli.streams import as_json, emit, screen, tell
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.selection import rules_for, trace_for
from rsa_sim.engine.trace import data_of, index_of
from rsa_sim.errors import RsaError, warn
from rsa_sim.files.output import check_report, check_writable
from rsa_sim.files.scenario.reader import model_of
from rsa_sim.files.sources import Sources
from rsa_sim.models.model import structure_of
from rsa_sim.models.outlook import outlook
from rsa_sim.models.policies import as_policy
from rsa_sim.models.probability import DEFAULT_HORIZON, checked_horizon
from rsa_sim.models.rule_translation import lacking, over_labels
from rsa_sim.questions.audit.question import audit_one
from rsa_sim.report.explain import Outlooks, show_step, show_story
from rsa_sim.report.html import write_page
from rsa_sim.report.json_output import explain_record, query_record
from rsa_sim.report.query import show_query


def query(
    source: o.Source,
    node: Annotated[
        str, Argument(metavar="NODE", help="A rule or a part of one, such as wipe-first or 3.1.2.")
    ],
    t: Annotated[int, Option("--t", metavar="T", help="The step to ask about.")],
    t0: Annotated[
        int | None,
        Option(
            "--t0",
            metavar="T0",
            help="The step that the node starts from; needed below a rule's root.",
        ),
    ] = None,
    trace: o.TraceName = None,
    *,
    rules: o.RuleOptions,
    json: o.Json = False,
    columns: o.ColumnOptions,
) -> None:
    """Give the status of a rule, or of one of its parts, at one step, and the reason."""
    result = _assessed(Sources([source], columns.roles(rules.seconds_a_step())), trace, rules)
    found = result[node]
    t0 = found.why(t0=t0).t0
    if json:
        emit(as_json(query_record(found, t0, t)) + "\n")
    else:
        with screen() as lines:
            show_query(lines, found, t0, t)


def explain(
    sources: o.Sources,
    t: Annotated[
        int | None,
        Option("--t", metavar="T", help="The step to explain; without it, all events are listed."),
    ] = None,
    trace: o.TraceName = None,
    *,
    rules: o.RuleOptions,
    json: o.Json = False,
    html: o.Html = None,
    columns: o.ColumnOptions,
    max_states: o.MaxStates = limits.PRODUCT_STATES,
) -> None:
    """List a trace's events, or say what each rule asks of the agent at one step."""
    check_writable(html)
    found = Sources(sources, columns.roles(rules.seconds_a_step()))
    result = _assessed(found, trace, rules)
    if t is not None:
        index_of(result.trace, t, "t")
    if html is not None:
        check_report(html, found.files + rules.files())
        write_page(result, html, step=t)
        tell("report", html)
    try:
        outlooks = _outlooks(result, max_states)
    except RsaError as error:
        warn(f"cannot tell choice from luck in this episode: {error}")
        outlooks = {}
    if json:
        emit(as_json(explain_record(result, t, outlooks)) + "\n")
        return
    with screen() as lines:
        if t is None:
            show_story(lines, result, outlooks)
        else:
            show_step(lines, result, t, outlooks)


def _assessed(source: Sources, name: str | None, rules: o.RuleOptions) -> Assessment:
    given = rules.given()
    trace = source.find(name)
    warn_of_one_trace(audit_one(trace, given))
    checked = rules_for(trace, given)
    return Assessment(checked, trace_for(checked, trace))


def _outlooks(result: Assessment, max_states: int) -> Outlooks:
    """Each rule's chance at each step, if the episode has a model. No user's agent is loaded."""
    trace = result.trace
    origin = data_of(result.trace).origin
    if trace.actions is None or (model := model_of(trace)) is None:
        return {}
    structure = structure_of(model)
    horizon = max(DEFAULT_HORIZON, len(trace.actions))
    policy = None
    if origin:
        from rsa_sim.running.agent_source import AgentSource
        from rsa_sim.running.worlds import ModelWorld

        horizon = checked_horizon(origin.horizon, least=1)
        agent = AgentSource(origin.agent, origin.seed, origin.training)
        agent.build(ModelWorld(origin.scenario, model, horizon), rules_for(trace, None), max_states)
        if agent.built_in:
            policy = as_policy(structure, agent.built_in, horizon)
    return {
        rule.name: outlook(structure, over_labels(rule), trace, policy, horizon, max_states)
        for rule in findings_of(result).rules
        if not lacking(rule, structure.dynamics.occurring)
    }
