"""The role of each column (episode, step, labels, time or end), and what other names suggest."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

from rsa_sim.errors import RsaError, brief

Role = Literal["episode", "step", "labels", "time", "end"]
ColumnNames = str | Sequence[str] | None


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip().strip("\u200b\ufeff").strip())


@dataclass(frozen=True)
class ColumnRoles:
    """The columns that the user named for each role. None means the default, and "" no column."""

    episode: ColumnNames = None
    step: str | None = None
    labels: str | None = None
    time: str | None = None
    end: ColumnNames = None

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

    @cached_property
    def _by_name(self) -> dict[str, Role]:
        usual: tuple[Role, ...] = ("episode", "step", "labels")
        return {str(role): role for role in usual if getattr(self, role) is None} | {
            tidy(name).casefold(): role for role, name in self.named
        }


class NameKind:
    """Names that hint at one use, whether written `episode_id`, `Episode ID` or `episodeId`.

    `pattern` must match all the letters and digits of a name. Or else `words` must be found in
    its words, which are joined by spaces: `truck_id` ends in the word `id`, and `grid` does not.
    """

    def __init__(self, pattern: str, words: str = "(?!)") -> None:
        self._pattern, self._words = re.compile(pattern), re.compile(rf"\b(?:{words})\b")

    def __contains__(self, name: str) -> bool:
        without_unit = re.split(r"[(\[]", name)[0]
        words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", without_unit).strip().casefold()
        return bool(self._words.search(words) or self._pattern.fullmatch(words.replace(" ", "")))


UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__|__null_dask_index__")
INDEX = re.compile(f"(?i){UNNAMED.pattern}|index")

_ID = "(id|no|nr|num|number|index|idx|name|key|uuid|conceptname)?"
_OF_STEP = "(is|next|info|infos|env|episode|ep)?"
EPISODES = NameKind(f"(episodes?|eps?|case|run|trial|trace|traj|trajectory|rollout){_ID}")
PARALLEL_RUNS = NameKind(f"(env|subenv|environment|worker|actor|rank|seed){_ID}")
SUBJECTS = NameKind(
    "(agent|robot|vehicle|player|game|match|session|patient|user|customer|client|subject|account"
    f"|participant|order|ticket|device|trip|flight){_ID}|[pu]id",
    words="(id|uid|uuid|guid)$",
)
MEASURES = NameKind(
    "(.*(reward|return|cost|price|amount|score|value|(?<!ac)count|duration|speed|action|state"
    "|status|obs|observation|note|comment|remark|message|description|lifecycle|transition|level"
    "|mode|phase|battery|fuel|energy|temp|temperature|lane|gear)s?[0-9]*|[xyzr]|row|col|column)"
    "(id)?",
    words="(pressure|altitude|height|depth|distance|range|velocity|rpm|voltage|current|power|force"
    "|torque|load|weight|humidity|angle|heading|throttle|sensor|adc|rssi|health|lives|ammo)[0-9]*",
)
COUNTERS = NameKind(
    f"t|(env|episode|ep|sim|time|t|global)?(steps?|tick|frame|iter|iteration)({_ID}|count|counter)"
)
_OF_CLOCK = (
    "(boot|since|start|epoch|unix|utc|gps|sim|wall|ros|system|sensor|sample|host|device|monotonic"
    "|elapsed|in|[mun]?s|[mun]?secs?|(milli|micro|nano)?seconds)"
)
_DURATION = (
    "(to|left|remaining|until|since|delta|diff|offset|relative|per|limit|gap|headway|reaction"
    "|response|wait|waiting|lap|cycle|step|inference|compute|solve|error)"
)
CLOCKS = NameKind(
    "((sim|simulation|wall|real|system|sys|current|local|utc|gps|ros|game|event|start|end|complete"
    "|elapsed|unix|epoch|log|episode|time)?"
    "(t|ts|time|timestamp|stamp|date|datetime|clock|elapsed|seconds|secs|millis)"
    "|(created|logged|recorded|received|occurred|started)(at|on))(s|sec|secs|seconds|ms|us|ns|utc)?",
    words=f"^(?!.*\\b{_DURATION}\\b).*\\b(timestamp|stamp|datetime)|ts$"
    f"|^({_OF_CLOCK} )*(time|uptime|clock)( {_OF_CLOCK})*$",
)
# These names are taken for a clock or a counter only if the values behave like one.
POSSIBLE_CLOCKS = NameKind("(?!)", words=f"^(?!.*\\b{_DURATION}\\b).*\\b(time|clock|t|ts)")
POSSIBLE_COUNTERS = NameKind(
    f"[ijkn]|idx|nr|no|num|count|counter|(seq|sequence|sample){_ID}", "seq"
)
TOTALS = NameKind("(grand)?totals?|sum|mean|average|summe|gesamt")
TERMINATIONS = NameKind(f"{_OF_STEP}(terminateds?|terminals?|terminations?|term)(flag)?")
TRUNCATIONS = NameKind(
    f"{_OF_STEP}(timelimit)?(truncateds?|truncations?|trunc|timeouts?|timedout)(flag)?"
)
ENDS = NameKind(
    f"({_OF_STEP}dones?|(is)?(episode|ep|game)(ends?|ended|over|finished)"
    "|endofepisode|eoe|(is|has)?(end|ended|finish|finished|last|laststep))(flag)?"
)
STARTS = NameKind("((is)?first(step)?|(is)?(episode|ep)starts?|(is)?new(episode|game))(flag)?")
# Such a flag may be on the last row of an episode, or on the first row of the next.
RESETS = NameKind(f"({_OF_STEP}|was|needs?|auto)(resets?|restart)(flag)?")


_IDS = (EPISODES, PARALLEL_RUNS, SUBJECTS)
_TIMES = (COUNTERS, CLOCKS, POSSIBLE_CLOCKS, POSSIBLE_COUNTERS)


def may_show_split(name: str) -> bool:
    """Whether a column of numbers by this name could show where traces begin, or their order."""
    return bool(INDEX.fullmatch(name)) or any(name in kind for kind in _IDS + _TIMES)
