"""The commands about scenarios themselves: check and scenarios."""

from typing import Annotated

from typer import Argument, Exit

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.streams import as_json, emit, progress
from rsa_sim.errors import RsaError, brief, counted, suggestion, warn
from rsa_sim.files.rules_file import gather_rules
from rsa_sim.files.scenario import bundled, load_scenario
from rsa_sim.models.checking import Check
from rsa_sim.models.kripke import Kripke
from rsa_sim.models.probability import DEFAULT_HORIZON, checked_horizon
from rsa_sim.report.check import check_record, show_check
from rsa_sim.report.terminal import Screen


def check(
    scenario: o.ScenarioName,
    horizon: o.Horizon = None,
    rule: o.Rule = None,
    rules: o.RulesFile = None,
    json: o.Json = False,
    max_states: o.MaxStates = limits.PRODUCT_STATES,
) -> None:
    """Find what can happen in a scenario's world: shortest breaches, and exact probabilities."""
    world = load_scenario(scenario)
    model, checked = world._world(), gather_rules(rules, rule or []) or world._rules
    if horizon is not None and isinstance(model, Kripke):
        warn("--horizon is for an MDP; in a Kripke structure, runs of every length are checked")
    horizon = checked_horizon(DEFAULT_HORIZON if horizon is None else horizon)
    with progress("rules", len(checked.rules) + 1) as advance:
        found = Check(model, checked, horizon, max_states, lambda: advance(1))
    if json:
        emit(as_json(check_record(found)) + "\n")
    else:
        show_check(screen := Screen(), scenario, found)
        emit(screen.rendered())
    for caution in [
        *checked.cautions(),
        *(
            f"no state has the label {brief(label)}, so it is always false"
            for label in found.absent_labels
        ),
    ]:
        warn(caution)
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
    screen = Screen()
    width = max(map(len, bundled())) + 2
    for key, path in bundled().items():
        found = load_scenario(path)
        world = (
            "no world"
            if found.model is None
            else "Kripke structure"
            if isinstance(found.model, Kripke)
            else "MDP"
        )
        screen.say((key.ljust(width), "bold"), found.title)
        screen.say(
            (
                f"{counted(len(found.rules), 'rule')}, {counted(len(found.traces), 'trace')}, "
                f"{world}",
                "dim",
            ),
            indent=width,
        )
    emit(screen.rendered())
