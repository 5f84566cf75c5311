"""Making a Typer command of a function: its option groups are expanded, and --strict is added."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from inspect import Parameter, signature
from typing import Any

from typer import Exit

from rsa_sim.cli.options import ColumnOptions, RuleOptions, Strict
from rsa_sim.errors import RsaError, brief, counted, warnings_given
from rsa_sim.report.page.commands import CommandLine, command_line


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """A parameter whose type is a dataclass becomes an option for each of its fields."""
    groups: dict[str, Any] = {}
    parameters: list[Parameter] = []
    for parameter in signature(function).parameters.values():
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += signature(groups[parameter.name]).parameters.values()
        else:
            parameters.append(parameter)
    parameters.append(Parameter("strict", Parameter.KEYWORD_ONLY, default=False, annotation=Strict))

    def command(strict: bool, **given: Any) -> None:
        running = command_line.set(_command_line(given))
        grouped = {
            name: group(**{field.name: given.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        status = 0
        try:
            function(**given, **grouped)
        except Exit as stop:
            status = stop.exit_code
        except SystemExit as stop:  # A user's exit status must not be taken for a verdict.
            raise RsaError(f"the env or the agent called sys.exit({brief(stop.code)})") from None
        finally:
            command_line.reset(running)
        if strict and warnings_given():
            raise RsaError(f"{counted(len(warnings_given()), 'warning')}, and --strict allows none")
        raise Exit(status)

    command.__name__ = function.__name__
    command.__doc__ = function.__doc__
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__signature__ = signature(function).replace(  # type: ignore[attr-defined]
        parameters=[parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in parameters]
    )
    return command


def _command_line(given: dict[str, Any]) -> CommandLine:
    """The arguments that decide which traces there are, and their verdicts."""

    def values(name: str) -> list[str]:
        value = given.get(name)
        if isinstance(value, str | float):
            return [str(value)]
        return list(value or ())

    options = [
        word
        for field in (*fields(RuleOptions), *fields(ColumnOptions))
        for value in values(field.name)
        for word in ("--" + field.name.replace("_", "-"), value)
    ]
    own = values("sources") or values("source") or values("candidate") or values("log")
    return CommandLine({"": own, "baseline": values("baseline")}, options, given.get("last"))
