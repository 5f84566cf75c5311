"""The arguments that several commands share."""

from typing import Annotated

from typer import Argument, Option

_SOURCE = (
    "a bundled scenario's name, a scenario file, a trace file, an episode log, a folder of them, "
    "or - for standard input"
)

Sources = Annotated[list[str], Argument(metavar="SOURCE...", help=f"Each is {_SOURCE}.")]
Source = Annotated[str, Argument(metavar="SOURCE", help=f"It is {_SOURCE}.")]
ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A bundled scenario's name, or a scenario file.")
]
Rule = Annotated[
    list[str] | None,
    Option(
        "--rule",
        metavar="TEXT",
        help="A rule, or 'name: rule', in place of the source's own. Repeat it for more.",
    ),
]
RulesFile = Annotated[
    str | None,
    Option(
        "--rules",
        metavar="FILE",
        help="A scenario, or a text file with a rule a line, in place of the source's own.",
    ),
]
TraceName = Annotated[
    str | None,
    Option(
        "--trace",
        metavar="NAME",
        help="The trace to use, by name; in a log, the episode's number will do.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Html = Annotated[
    str | None, Option("--html", metavar="FILE", help="Also write a report that opens offline.")
]
Jobs = Annotated[
    int, Option("--jobs", metavar="N", min=1, max=1024, help="Work on N local processes.")
]
Dask = Annotated[
    str | None,
    Option(
        "--dask", metavar="ADDRESS", help="Work on the dask.distributed cluster at this address."
    ),
]
EpisodeColumn = Annotated[
    str | None,
    Option(
        "--episode-column", metavar="NAME", help="A table's column of episodes, if not 'episode'."
    ),
]
StepColumn = Annotated[
    str | None,
    Option(
        "--step-column", metavar="NAME", help="A table's column of step numbers, if not 'step'."
    ),
]
LabelsColumn = Annotated[
    str | None,
    Option("--labels-column", metavar="NAME", help="A table's column of labels, if not 'labels'."),
]
Horizon = Annotated[int, Option("--horizon", metavar="H", help="The most actions in an episode.")]
MaxStates = Annotated[
    int,
    Option(
        "--max-states", metavar="N", min=1, help="The largest product of model and rule to explore."
    ),
]
