"""The `rsa-sim` program. It exits 0 for success, 1 for a rule that fails, and 2 for an error."""

import io
import sys
import traceback
from functools import partial
from typing import Annotated, Any

import typer

from rsa_sim.callers import on_the_command_line
from rsa_sim.cli.audit import audit
from rsa_sim.cli.check_and_scenarios import check, scenarios
from rsa_sim.cli.command import as_command
from rsa_sim.cli.compare import compare
from rsa_sim.cli.diagnose import diagnose
from rsa_sim.cli.help import GroupedHelp
from rsa_sim.cli.init import init
from rsa_sim.cli.query_and_explain import explain, query
from rsa_sim.cli.replay import replay
from rsa_sim.cli.search import search
from rsa_sim.cli.simulate import simulate
from rsa_sim.cli.streams import emit, tell
from rsa_sim.cli.stress import stress
from rsa_sim.cli.what_if import what_if
from rsa_sim.errors import RsaError, showing_warnings


class _Command(GroupedHelp):
    def invoke(self, ctx: Any) -> None:
        """Python and Typer would exit 1 on a crash, and that status says that a rule fails."""
        try:
            super().invoke(ctx)
        except (RsaError, MemoryError, KeyboardInterrupt, typer.Exit, typer.BadParameter):
            raise
        except OSError as error:
            raise RsaError(str(error)) from error
        except BaseException as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            raise RsaError(
                f"unexpected {type(error).__name__}: {error} "
                f"({place.filename}, line {place.lineno})"
            ) from error


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    init,
    simulate,
    audit,
    diagnose,
    what_if,
    search,
    stress,
    compare,
    replay,
    explain,
    query,
    check,
):
    # The list of commands would otherwise cut each summary off at the end of its line.
    _summary = " ".join((_command.__doc__ or "").partition("\n\n")[0].split())
    app.command(cls=_Command, short_help=_summary)(as_command(_command))
app.command(cls=_Command)(scenarios)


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

    Try `rsa-sim audit muddy-yard`. For your own agent, start with `init ENV`, then
    `simulate --log FILE`: audit, diagnose, what-if and replay read that log. A trace is the steps
    of one episode.

    The exit status is 0 for success, 1 if a rule fails, and 2 for bad input or a crash.
    """


def main(arguments: list[str] | None = None) -> None:
    sys.stdout = sys.stdout or io.StringIO()  # A stream that is closed is None.
    sys.stderr = sys.stderr or io.StringIO()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with on_the_command_line(), showing_warnings(partial(tell, "warning")):
        try:
            app(arguments, prog_name="rsa-sim")
        except (RsaError, OSError, MemoryError) as error:
            tell("error", "out of memory" if isinstance(error, MemoryError) else error)
            sys.exit(2)
