"""The arguments that commands share. Each field of a dataclass here becomes an option."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Selection, select, selected
from rsa_sim.files.scenario.reader import located
from rsa_sim.files.scenario.rules_file import (
    dt_of_rules,
    gather_definitions,
    gather_rates,
    gather_rules,
    typed,
)
from rsa_sim.files.tables.roles import ColumnRoles
from rsa_sim.logic.seconds import checked_dt

_SOURCE = (
    "a bundled scenario's name, a scenario file, a trace file, an episode log, a folder of them, "
    "a Minari dataset's folder or minari:ID, or - for standard input"
)

Sources = Annotated[list[str], Argument(metavar="SOURCE", help=f"Each is {_SOURCE}.")]
Source = Annotated[str, Argument(metavar="SOURCE", help=f"It is {_SOURCE}.")]
TraceName = Annotated[
    str | None,
    Option(
        metavar="NAME", help="The trace to use, by name; in a log, the episode's number will do."
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Html = Annotated[str | None, Option(metavar="FILE", help="Also write a report that opens offline.")]
Jobs = Annotated[int, Option(metavar="N", min=1, max=1024, help="Work on N local processes.")]
Dask = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Work on the dask.distributed cluster at this address."),
]
Env = Annotated[
    str | None,
    Option(
        metavar="TEXT",
        help="A Gymnasium id, module:id, or module:function, in place of the scenario's or log's "
        "env.",
    ),
]
World = Annotated[
    str,
    Argument(
        metavar="SCENARIO", help="A bundled scenario's name, a scenario file or a Gymnasium id."
    ),
]
Seed = Annotated[
    int, Option(metavar="S", min=0, max=2**63 - 1, help="The same seed gives the same output.")
]
MaxStates = Annotated[
    int,
    Option(
        metavar="N",
        min=1,
        help="The most states to explore when a model is checked against a rule.",
    ),
]
Last = Annotated[
    int | None,
    Option(
        metavar="N",
        min=1,
        help="Use only the last N finished traces of each source and agent. Interrupted traces "
        "among or after them are used too.",
    ),
]
Require = Annotated[
    list[str] | None,
    Option(
        metavar="[NAME=]RATE",
        help="The share of traces, such as 0.95 or 95%, on which every rule, or the one named, "
        "must hold. A rule passes if its whole 95% interval reaches that. Repeat it for more.",
    ),
]
Export = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="Also write the result as JUnit (.xml), Markdown (.md) or a table (.csv). "
        "Repeat it for more.",
    ),
]
Strict = Annotated[bool, Option("--strict", help="Exit with status 2 if there is any warning.")]


@dataclass
class RuleOptions:
    rule: Annotated[
        list[str] | None,
        Option(
            metavar="TEXT",
            help="A rule, with or without a name, as in 'slow: G(speed < 2)'. G means always, and "
            "F eventually. It replaces the scenario's or log's rules. Repeat it for more.",
        ),
    ] = None
    rules: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Take the rules from this scenario, or from a text file with one rule on each "
            "line.",
        ),
    ] = None
    define: Annotated[
        list[str] | None,
        Option(
            metavar="'NAME = TEXT'",
            help="Name a number or a condition for rules to use, as in 'fast = speed > 2'. "
            "Repeat it for more.",
        ),
    ] = None
    only: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Keep just the rule with this name. Repeat it for more."),
    ] = None
    labels: Annotated[
        list[str] | None,
        Option(
            metavar="A,B",
            help="Declare labels that may never occur, so that they are not taken for slips.",
        ),
    ] = None
    dt: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="How long a step lasts, for windows such as F[0,0.5s], if the env or the log "
            "does not say.",
        ),
    ] = None

    def given(self, require: Sequence[str] = ()) -> Selection:
        rules = gather_rules(self.rules, self.rule or [])
        define = gather_definitions(self.define or [])
        only = map(typed, self.only or [])
        labels = (label.strip() for text in self.labels or [] for label in typed(text).split(","))
        given = select(rules, define, only, gather_rates(require))
        return given._replace(labels=frozenset(filter(None, labels)), dt=self.seconds_a_step())

    def seconds_a_step(self) -> float | None:
        return checked_dt(self.dt) or dt_of_rules(self.rules)

    def applied_to(self, own: RuleSet | None, require: Sequence[str] = ()) -> RuleSet:
        """The rules to check where the source's own are known beforehand, as a scenario's are."""
        return selected(self.given(require), own)

    def files(self) -> list[str]:
        return [located(self.rules)] if self.rules else []


@dataclass
class SummaryOptions:
    by: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Give a rate for each group of traces. NAME is 'file', 'agent' or a varied "
            "condition. A rule must pass in every group. Repeat it for more.",
        ),
    ] = None
    tightest: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="For a definition such as 'limit = 0.8', find the tightest value at which each "
            "rule still holds.",
        ),
    ] = None
    export: Export = None


@dataclass
class ColumnOptions:
    episode_column: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A table's column of episodes, if not 'episode'. Repeat it if it takes several.",
        ),
    ] = None
    step_column: Annotated[
        str | None, Option(metavar="NAME", help="A table's column of step numbers, if not 'step'.")
    ] = None
    labels_column: Annotated[
        str | None, Option(metavar="NAME", help="A table's column of labels, if not 'labels'.")
    ] = None
    time_column: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Order a table's rows by these dates or numbers; '' says they are in order.",
        ),
    ] = None
    time_unit: Annotated[
        str | None,
        Option(
            metavar="s|ms|us|ns",
            help="The unit of numbers in the time column, for windows such as F[0,0.5s].",
        ),
    ] = None
    end_column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A row where this is true ends its trace. Repeat it for more."),
    ] = None

    def roles(self, dt: float | None) -> ColumnRoles:
        return ColumnRoles(
            self.episode_column or None,
            self.step_column,
            self.labels_column,
            self.time_column,
            self.end_column or None,
            self.time_unit,
            dt,
        )
