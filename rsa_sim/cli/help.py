"""The layout of a command's --help: its own options first, then the shared ones by subject."""

import re
from typing import Any

from typer.core import TyperCommand

_SUBJECTS = {
    "The agent": "--agent --normalize --sample --training",
    "The env": "--env --vary --horizon --seed --max-states",
    "The rules": "--rule --rules --define --only --labels --dt --require",
    "Tables": "--episode-column --step-column --labels-column --time-column --time-unit "
    "--end-column",
    "Output": "--log --json --html --export --video --gif --steps --strict",
    "Workers": "--jobs --dask",
}
_HEADINGS = {option: title for title, options in _SUBJECTS.items() for option in options.split()}
_BOUNDS = re.compile(r"; (\d+<=)?x[<>]=\d+(?=\]$)|\s+\[(\d+<=)?x[<>]=\d+\]$")


class GroupedHelp(TyperCommand):
    """It leaves out Python's types, and the bounds of numbers, which an error gives."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", "Options", *_SUBJECTS)
        }
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record is None:
                continue
            usage, text = record
            text = text.replace("\\[", "[")  # Older Typer escapes brackets for Rich.
            if parameter.param_type_name == "argument":
                rows["Arguments"].append((usage.split()[0], text))
            else:
                title = _HEADINGS.get(parameter.opts[0], "Options")
                rows[title].append((usage, _BOUNDS.sub("", text)))
        for title, group in rows.items():
            if group:
                with formatter.section(title):
                    formatter.write_dl(group)
