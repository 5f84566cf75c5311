"""The commands that need no trace: check analyses a model, scenarios lists scenarios."""

from typing import Annotated

from typer import Argument, Exit, Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.streams import as_json, emit, progress, screen
from rsa_sim.engine import causes
from rsa_sim.errors import Cause, Collected, RsaError, brief, counted, suggestion, warn
from rsa_sim.files.scenario.reader import bundled, read_scenario
from rsa_sim.models.checking import Check
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.mdp import LabelledMDP
from rsa_sim.models.probability import DEFAULT_HORIZON, checked_horizon
from rsa_sim.report.check import show_check
from rsa_sim.report.json_output import check_record

_WORLDS: dict[type, str] = {Kripke: "Kripke structure", LabelledMDP: "MDP"}


def check(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="A bundled scenario's name, or a scenario file.")
    ],
    horizon: Annotated[
        int, Option(metavar="H", help="The most actions in an episode.")
    ] = DEFAULT_HORIZON,
    *,
    rules: o.RuleOptions,
    json: o.Json = False,
    max_states: o.MaxStates = limits.PRODUCT_STATES,
) -> None:
    """In a finite model, find the shortest run that breaks each rule, and exact probabilities."""
    file = read_scenario(scenario)
    model = file.world()
    checked = rules.applied_to(file.rules).at(rules.seconds_a_step())
    if horizon != DEFAULT_HORIZON and isinstance(model, Kripke):
        warn("--horizon is for an MDP; in a Kripke structure, runs of every length are checked")
    horizon = checked_horizon(horizon)
    with Collected(holds=Cause) as collected:
        for warning in causes.of_definitions(checked.rules, rules.given().define):
            warn(warning)
    with progress("rules", len(checked.rules) + 1) as advance:
        found = Check(model, checked, horizon, max_states, lambda: advance(1), collected.causes)
    if json:
        emit(as_json(check_record(found)) + "\n")
    else:
        with screen() as lines:
            show_check(lines, scenario, found)
    for label in found.absent_labels:
        warn(f"no state has the label {brief(label)}, so it is always false")
    raise Exit(0 if found.passes else 1)


def scenarios(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The one to print.")] = None,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    if name is not None:
        if name not in bundled():
            raise RsaError(
                f"there is no bundled scenario {brief(name)}; {suggestion(name, bundled())}"
            )
        emit(bundled()[name].read_text(encoding="utf-8"))
        return
    width = max(map(len, bundled())) + 2
    with screen() as lines:
        for key, path in bundled().items():
            found = read_scenario(path)
            sizes = (
                f"{counted(len(found.rules.names), 'rule')}, {counted(len(found.traces), 'trace')}"
            )
            world = found.env.id if found.env else _WORLDS.get(type(found.model), "no world")
            lines.say((key.ljust(width), "bold"), found.title)
            lines.say((f"{sizes}, {world}", "dim"), indent=width)
