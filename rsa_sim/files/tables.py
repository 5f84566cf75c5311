"""From a table's columns to traces."""

import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.steps import Labels, as_labels
from rsa_sim.engine.trace import ANY_OTHER_LABEL, Trace, amended, trusted_trace
from rsa_sim.errors import RsaError, RsaWarning, brief, listed, suggestion
from rsa_sim.files.columns import INDEX, Cell, Column, ColumnRoles, RawTable, tidy, truth

Positions = NDArray[np.intp]

_LIKE_EPISODE = re.compile(
    r"(?i)(episodes?|ep|case|run|trial|trace|traj|trajectory|rollout)"
    r"([ _:.-]?(id|no|num|number|index|idx|name|concept:name))?"
)
_LIST = re.compile(r"(?s)(frozenset)?[\[({].*[\])}]")


class TableReader:
    def __init__(self, table: RawTable, names: ColumnRoles, place: str) -> None:
        self._rows, self._place = table.rows, place
        self._columns = [
            column for column in table.columns if not INDEX.fullmatch(column.name) or column.role
        ]
        self._episode, self._step, self._labels = (
            self._special(role, name) for role, name in names._asdict().items()
        )
        self._notes: dict[str, RsaError | RsaWarning] = {}
        self.cautions = [
            text if text.startswith(place) else f"{place}: {text}" for text in table.cautions
        ]
        if self._episode is None and names.episode is None and (hint := _sign_of_episodes(table)):
            self.cautions.append(f"{place} is read as one trace; {hint}")

    def traces(self, name: str, prefix: str) -> Iterator[Trace]:
        if not len(self._rows):
            raise RsaError("the table has a header but no rows")
        build = self._from_labels(self._labels) if self._labels else self._from_flags()
        names, episodes = self._episodes()
        steps = self._steps()
        order = np.lexsort((self._rows, self._rows if steps is None else steps, episodes))
        edges = np.searchsorted(episodes[order], np.arange(len(names) + 1)).tolist()
        for episode, (low, high) in zip(names, pairwise(edges), strict=True):
            rows = order[low:high]
            start = 0 if steps is None else self._first_step(steps[rows], rows, episode)
            title = name if episode is None else prefix + episode
            yield amended(build(rows), name=title, start=start, _notes=self._notes)

    def _special(self, role: str, name: str | None) -> Column | None:
        found = [column for column in self._columns if column.role == role]
        if len(found) > 1:
            raise RsaError(
                f"{len(found)} columns are named {brief(name or role)}; rename all but one"
            )
        if name and not found:
            hint = suggestion(name, [column.name for column in self._columns])
            raise RsaError(f"there is no {role} column {brief(name)}; {hint}")
        return found[0] if found else None

    def _at(self, column: Column, position: int) -> str:
        return f"row {self._rows[position]}, column {brief(column.name)}"

    def _episodes(self) -> tuple[list[str | None], Positions]:
        if self._episode is None:
            return [None], np.zeros(len(self._rows), np.intp)
        values = self._episode.values
        if "" in values:
            raise RsaError(
                f"{self._at(self._episode, self._episode.first(''))} is empty; "
                "every row needs its episode"
            )
        numbers = {name: number for number, name in enumerate(dict.fromkeys(map(str, values)))}
        of_values = np.array([numbers[str(value)] for value in values])
        return list(numbers), of_values[self._episode.codes]

    def _steps(self) -> Positions | None:
        if self._step is None:
            return None
        steps = list(map(_whole_number, self._step.values))
        if None in steps:
            value = self._step.values[steps.index(None)]
            raise RsaError(
                f"{self._at(self._step, self._step.first(value))}: a step is a whole number, not "
                f"{brief(value)}; if this column is not the steps, pass --step-column ''"
            )
        return np.array(steps)[self._step.codes]

    def _first_step(self, steps: Positions, rows: Positions, episode: str | None) -> int:
        if self._step and len(faults := np.flatnonzero(np.diff(steps) != 1)):
            before, step = steps[faults[0] : faults[0] + 2].tolist()
            fault = f"step {step} follows step {before}, which leaves a gap"
            if step == before:
                hint = "; if there are several episodes, name their column with --episode-column"
                fault = (
                    f"step {step} is repeated from row "
                    f"{self._rows[rows[faults[0]]]}{hint * (episode is None)}"
                )
            within = "" if episode is None else f"in episode {brief(episode)}, "
            raise RsaError(f"{self._at(self._step, rows[faults[0] + 1])}: {within}{fault}")
        return int(steps[0])

    def _from_flags(self) -> Callable[[Positions], Trace]:
        flags = {}
        for column in self._columns:
            if column.role:
                continue
            if column.name in flags or isinstance(self._notes.get(column.name), RsaError):
                self._refuse(column.name, f"two columns are named {brief(column.name)}; rename one")
            elif column.misfit:
                position, value = column.misfit
                self._refuse(
                    column.name,
                    f"{self._at(column, position)}: expected true or false (1/0, true/false, "
                    f"yes/no), not {brief(value)}",
                )
            else:
                flags[column.name] = np.array([bool(truth(v)) for v in column.values])[column.codes]
                if "" in column.values and (column.says_false or not flags[column.name].any()):
                    self._doubt(
                        column.name,
                        f"{self._at(column, column.first(''))} is empty, "
                        "and an empty cell counts as false",
                    )
        if not flags:
            self._refuse(
                ANY_OTHER_LABEL,
                f"none of the columns {listed(column.name for column in self._columns)} is true or "
                "false throughout; if one holds labels, name it with --labels-column",
            )
            return lambda rows: trusted_trace((frozenset(),) * len(rows), labels=frozenset())
        return lambda rows: Trace.from_columns(
            {label: column[rows] for label, column in flags.items()}
        )

    def _from_labels(self, column: Column) -> Callable[[Positions], Trace]:
        sets = [self._label_set(column, value) for value in column.values]
        seen = frozenset[str]().union(*sets)
        for other in self._columns:
            if other.name not in seen and not other.role:
                self._refuse(
                    other.name,
                    f"{brief(other.name)} is a column, "
                    f"but the labels come from the column {brief(column.name)}; keep one form",
                )
        return lambda rows: trusted_trace(tuple(map(sets.__getitem__, column.codes[rows].tolist())))

    def _label_set(self, column: Column, cell: Cell) -> Labels:
        parts = re.split("[;|]", cell) if isinstance(cell, str) else cell
        labels = as_labels(list(filter(None, map(tidy, parts))))
        # "a, b" and "['a', 'b']" are one label each, which a rule about `a` would overlook.
        for label in labels if isinstance(cell, str) else ():
            is_list = _LIST.fullmatch(label)
            inner = re.split(r"""[][(){}'",\n]""" if is_list else "[,\n]", label)
            for part in set(map(tidy, inner)) - {label, ""} - self._notes.keys():
                text = (
                    f"{self._at(column, column.first(cell))}: {brief(label)} is read as one "
                    f"label, not as {brief(part)}; separate labels with ';'"
                )
                (self._refuse if is_list else self._doubt)(part, text)
        return labels

    def _refuse(self, label: str, text: str) -> None:
        self._notes[label] = RsaError(f"{self._place}: {text}")

    def _doubt(self, label: str, text: str) -> None:
        self._notes[label] = RsaWarning(f"{self._place}: {text}")


def _whole_number(cell: Cell) -> int | None:
    try:
        number = Decimal(str(cell).replace(",", "."))
        return int(number) if abs(number) < 10**15 and number == int(number) else None
    except ArithmeticError:
        return None


def _sign_of_episodes(table: RawTable) -> str | None:
    """Joined, two episodes can keep a rule that one of them fails."""
    for column in table.columns:
        name = brief(column.name)
        # A label called `run` comes and goes, while a number of runs only rises.
        is_label = not column.misfit and (np.diff(column.codes.astype(int)) < 0).any()
        if _LIKE_EPISODE.fullmatch(column.name) and not is_label:
            return f"if {name} tells its episodes apart, pass --episode-column {name}"
        if column.restarts:
            which = "its index" if INDEX.fullmatch(column.name) else name
            return f"{which} starts over, so if it has several episodes, give it an episode column"
    return None
