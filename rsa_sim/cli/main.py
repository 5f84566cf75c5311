"""The `rsa-sim` program. It exits 0 for success, 1 for a rule that fails, and 2 for bad input."""

import io
import sys
import warnings
from typing import Annotated, Any

import typer

from rsa_sim.cli import auditing, inspecting, worlds
from rsa_sim.cli.streams import emit, tell
from rsa_sim.errors import RsaError, RsaWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    auditing.audit,
    inspecting.query,
    inspecting.explain,
    auditing.simulate,
    worlds.check,
    worlds.scenarios,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        emit(f"rsa-sim {version('rsa-sim')}\n")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """See which temporal-logic rules an agent is following at each step.

    Try `rsa-sim audit muddy-yard`. The exit status is 0 for success, 1 if a rule fails, and 2
    for bad input.
    """


def main(arguments: list[str] | None = None) -> None:
    sys.stdout, sys.stderr = sys.stdout or io.StringIO(), sys.stderr or io.StringIO()  # If closed.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", RsaWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="rsa-sim")
        except (RsaError, OSError, MemoryError) as error:
            tell("error", "out of memory" if isinstance(error, MemoryError) else error)
            sys.exit(2)


def _show_warning(message: Warning | str, *place: Any, **more: Any) -> None:
    tell("warning", message)
