"""A table's columns before they are split into traces, and messages that point to a cell."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rsa_sim.engine.steps import ENDING_LABELS
from rsa_sim.errors import Cause, RsaError, RsaWarning, brief, suggestion
from rsa_sim.files.tables import arrow
from rsa_sim.files.tables.arrow import Cells, Positions
from rsa_sim.files.tables.columns import Column
from rsa_sim.files.tables.roles import ColumnRoles, Role, tidy

_A_FLAG = "true or false (1/0, true/false, yes/no)"


@dataclass
class RawTable:
    """The cells of a file, or of several with one header."""

    roles: ColumnRoles
    place: str  # Names the table in messages.
    used: frozenset[str] | None = None  # The names that the rules read, if no others are needed.
    columns: list[Column] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # The columns that were not needed or read.
    row_numbers: Positions = field(default_factory=lambda: np.arange(0))  # As the user sees them.
    row_word: str = "row"  # What messages call a row.
    is_json: bool = False  # There a row may leave out what is false.
    file_sizes: dict[str, int] = field(default_factory=dict)  # For several files: their rows.
    warnings: list[RsaWarning] = field(default_factory=list)
    causes: tuple[Cause, ...] = ()

    def __len__(self) -> int:
        return len(self.row_numbers)

    def add(self, name: str, cells: Cells) -> None:
        role = self.roles.of(name)
        if role and arrow.is_vector(cells.type):
            cells = arrow.from_texts(list(map(arrow.text_of, cells.to_pylist())))
        self.columns.append(Column(name, role, cells))

    def add_absent(self, name: str, texts: list[str]) -> None:
        """Add cells that a file keeps outside its rows, unless its rows have this column too."""
        if all(column.name != name for column in self.columns):
            self.add(name, arrow.from_texts(texts))

    def needed(self, labels: Iterable[str] = ()) -> set[str]:
        """The names of the columns to read. `labels` are those of the labels column."""
        names = {column.name for column in self.columns}
        used = {name if name in names else name.partition("[")[0] for name in self.used or ()}
        # If a rule has an unknown name, all are read, so that its error can suggest one of them.
        is_known = self.used is not None and used <= names.union(labels, ENDING_LABELS)
        return used if is_known else names

    def warn(self, text: str) -> None:
        self.warnings.append(RsaWarning(f"{self.place}: {text}"))

    def withhold(self, text: str, hides_steps: bool = False) -> None:
        """Note a cause. Only one that `hides_steps` applies to `G` over a plain condition."""
        cause = Cause(f"{self.place}: {text}", "all" if hides_steps else "ordered")
        if all(known.applies_to != cause.applies_to for known in self.causes):
            self.causes += (cause,)

    def with_role(self, role: Role) -> list[Column]:
        """The columns with this role, in the order in which the user named them."""
        named = [name for other, name in self.roles.named if other == role]
        columns = []
        for name in named or [role]:
            wanted = tidy(name).casefold()
            found = [c for c in self.columns if c.role == role and c.name.casefold() == wanted]
            if len(found) > 1:
                raise RsaError(f"{len(found)} columns are named {brief(name)}; rename all but one")
            if named and not found:
                hint = suggestion(name, [column.name for column in self.columns if column.name])
                raise RsaError(f"there is no {role} column {brief(name)}; {hint}")
            columns += found
        return columns

    def first_of(self, role: Role) -> Column | None:
        return next(iter(self.with_role(role)), None)

    @cached_property
    def files(self) -> Positions:
        """For each row, the number of its file."""
        sizes = list(self.file_sizes.values()) or [len(self)]
        return np.repeat(np.arange(len(sizes)), sizes)

    def row(self, position: int) -> str:
        file = f" of {list(self.file_sizes)[self.files[position]]}" if self.file_sizes else ""
        return f"{self.row_word} {self.row_numbers[position]}{file}"

    def at(self, column: Column, position: int) -> str:
        return f"{self.row(position)}, column {brief(column.name)}"

    def expected(self, column: Column, position: int, what: str = _A_FLAG) -> str:
        return f"{self.at(column, position)}: expected {what}, not {brief(column.text(position))}"

    def ambiguity(self, column: Column) -> str | None:
        """A message, if a cell in a column of numbers could be read in two ways."""
        if column.cells.type != arrow.TEXT or not column.grouped(r"[.,]\d{3}").any():
            return None
        for mark in ",.":
            # `1,234` may mean 1234 or 1.234, unless another cell shows the decimal mark.
            is_unclear = column.grouped(rf"[{mark}]\d{{3}}")
            if not is_unclear.any() or column.shows_decimal_mark(mark):
                continue
            if mark == "," or any(other.shows_decimal_mark(",") for other in self.columns):
                cell = column.text(int(is_unclear.argmax()))
                return (
                    f"{self.at(column, int(is_unclear.argmax()))}: {brief(cell)} could be "
                    f"{cell.replace(mark, '')} or {cell.replace(',', '.')}; save numbers with a "
                    "decimal point, and with no mark between thousands"
                )
        return None


def joined(parts: dict[str, RawTable], place: str, causes: tuple[Cause, ...]) -> RawTable:
    """One table of several with the same header, by their files' names. It gets `causes` too."""
    tables = list(parts.values())
    whole = RawTable(tables[0].roles, place, tables[0].used)
    whole.row_numbers = np.concatenate([table.row_numbers for table in tables])
    whole.file_sizes = {name: len(table) for name, table in parts.items()}
    whole.warnings = [warning for table in tables for warning in table.warnings]
    whole.causes = sum((table.causes for table in tables), causes)
    skipped = {name for table in tables for name in table.skipped}
    by_name = [sorted(table.columns, key=lambda column: column.name) for table in tables]
    kept = ([column for column in columns if column.name not in skipped] for columns in by_name)
    for columns in zip(*kept, strict=True):
        whole.add(columns[0].name, arrow.joined([c for part in columns for c in part.cells.chunks]))
    return whole
