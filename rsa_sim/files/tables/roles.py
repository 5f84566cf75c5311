"""The role of each column (episode, step, labels, time or end), and the usual names of others."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

from rsa_sim.errors import RsaError, brief
from rsa_sim.logic.seconds import checked_dt

Role = Literal["episode", "step", "labels", "time", "end"]
ColumnNames = str | Sequence[str] | None
UNITS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip().strip("\u200b\ufeff").strip())


@dataclass(frozen=True)
class ColumnRoles:
    """The columns that the user named for each role. None means the default, and "" no column.

    `time_unit` is that of numbers in the time column. `dt` is the seconds that a step lasts, for
    traces with no clock of their own.
    """

    episode: ColumnNames = None
    step: str | None = None
    labels: str | None = None
    time: str | None = None
    end: ColumnNames = None
    time_unit: str | None = None
    dt: float | None = None

    def __post_init__(self) -> None:
        checked_dt(self.dt)
        if self.time_unit not in (None, *UNITS_A_SECOND):
            raise RsaError(f"--time-unit: it is s, ms, us or ns, not {brief(self.time_unit)}")
        if self.time_unit and not self.time:
            raise RsaError("a unit of time is for a column of times; name that with --time-column")

    @cached_property
    def named(self) -> list[tuple[Role, str]]:
        named: dict[str, tuple[Role, str]] = {}
        for role in get_args(Role):
            names = getattr(self, role)
            may_repeat = role in ("episode", "end") and isinstance(names, list | tuple)
            for name in names if may_repeat else ["" if names is None else names]:
                if not isinstance(name, str):
                    raise RsaError(f"{role}_column takes a column's name, not {brief(name)}")
                other, _ = named.setdefault(tidy(name).casefold(), (role, name))
                if name and other != role:
                    both = f"both the {other} and the {role} column"
                    raise RsaError(f"{brief(name)} cannot be {both}")
        return [named[key] for key in named if key]

    def of(self, column: str) -> Role | None:
        """Names match in any letter case: a missed `Episode` would join all episodes."""
        return self._by_name.get(column.casefold())

    def shows_split(self, key: str) -> bool:
        """Whether this key makes a table's rows of steps that have no numbers."""
        return bool(self.of(key)) or key in EPISODES or key in ENDS or key in STARTS

    @cached_property
    def _by_name(self) -> dict[str, Role]:
        usual: tuple[Role, ...] = ("episode", "step", "labels")
        by_name = {str(role): role for role in usual if getattr(self, role) is None}
        return by_name | {tidy(name).casefold(): role for role, name in self.named}


class NameKind:
    """The usual names for one use, whether written `episode_id`, `Episode ID` or `episodeId`.

    Args:
        pattern: It must match all the letters and digits of a name, apart from a unit in brackets.
    """

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern)

    def __contains__(self, name: str) -> bool:
        letters = re.sub(r"[(\[].*|[\W_]", "", name[:_LONGEST_NAME]).casefold()
        return bool(self._pattern.fullmatch(letters))


UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__|__null_dask_index__")
INDEX = re.compile(f"(?i){UNNAMED.pattern}|index")

_LONGEST_NAME = 40
_ID = "(id|no|nr|num|number|index|idx|name|key|uuid|conceptname)?"
EPISODES = NameKind(f"(episodes?|ep|case|run|trial|trace|traj|trajectory|rollout){_ID}")
ENVS = NameKind(f"(env|subenv|environment|worker|seed){_ID}")
SUBJECTS = NameKind(
    f"(agent|robot|vehicle|player|game|session|patient|user|customer|subject|account|flight){_ID}"
)
COUNTERS = NameKind(
    f"t|(env|episode|ep|sim|time|global|header)?(steps?|tick|frame|iter|iteration|seq)({_ID}|count)"
)
_OF_CLOCK = (
    "(sim|simulation|wall|real|system|current|local|utc|gps|ros|unix|epoch|boot|header|sample|recv"
    "|event|episode|start|end|complete|time|[mun]?s|[mun]?secs?){0,2}"
)
CLOCKS = NameKind(
    f"t|ts|t[mun]s|{_OF_CLOCK}(time|stamp|date|clock|elapsed|seconds|millis){_OF_CLOCK}|createdat"
)
TOTALS = NameKind("(grand)?totals?|sum|mean|average|summe|gesamt")
_OF_STEP = "(is|next|info|infos|env|episode|ep|game|timelimit)?"
_TERMINATED = "terminateds?|terminals?|terminations?|term"
_TRUNCATED = "truncateds?|truncations?|trunc|timeouts?|timedout"
TERMINATIONS = NameKind(f"{_OF_STEP}({_TERMINATED})(flag)?")
TRUNCATIONS = NameKind(f"{_OF_STEP}({_TRUNCATED})(flag)?")
ENDS = NameKind(
    f"{_OF_STEP}({_TERMINATED}|{_TRUNCATED}|dones?|end|ended|finished|last)(flag)?|gameover"
)
STARTS = NameKind("(is)?(first|firststep|episodestarts?|newepisode|reset)")
IDS_AND_CLOCKS = (EPISODES, ENVS, SUBJECTS, COUNTERS, CLOCKS)
