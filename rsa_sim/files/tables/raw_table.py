"""A table's columns before they are split into traces, and messages that point to a cell."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Sequence

import numpy as np

from rsa_sim.engine.steps import ENDING_LABELS
from rsa_sim.errors import Cause, RsaError, brief, suggestion
from rsa_sim.files.tables.columns import Cell, Column, Positions
from rsa_sim.files.tables.roles import ColumnRoles, Role, may_show_split, tidy


class RawTable:
    """The cells of a file, or of several with one header. `wants` says which columns to read."""

    def __init__(self, roles: ColumnRoles, wants: Callable[[str], bool] = lambda _: True) -> None:
        self.roles, self.wants = roles, wants
        self.columns: list[Column] = []
        self.warnings: list[str] = []
        self.causes: list[Cause] = []
        self.is_sparse = False  # Whether a row may leave out what is false, as in JSON.
        self.row_word = "row"  # What messages call a row.
        self.used: frozenset[str] | None = None  # The names that the rules read, where known.
        self.row_numbers = array("q")  # As the user sees them in each file.
        self.file_starts: list[int] = []  # The position of each file's first row.
        self.file_names: list[str] = []  # Empty if there is only one file.

    def __len__(self) -> int:
        return len(self.row_numbers)

    def begin_file(self, header: Sequence[str]) -> list[Column]:
        """The columns to extend with the file's rows."""
        self.file_starts.append(len(self))
        if not self.columns:
            self.columns = [Column(name, self.roles.of(name), self.wants(name)) for name in header]
        return self.columns[: len(header)]

    def column(self, name: str) -> Column:
        """The column with this name, which is added if there is none."""
        if all(column.name != name for column in self.columns):
            self.columns.append(Column(name, self.roles.of(name), self.wants(name)))
        return next(column for column in self.columns if column.name == name)

    def extend_column(self, name: str, cells: Sequence[Cell]) -> None:
        """Add cells that a file keeps outside its rows, unless its rows have this column too."""
        if (column := self.column(name)).length < len(self):
            column.extend(cells)

    def drop_unused_numbers(self) -> None:
        """Stop reading the columns of numbers that neither a rule nor the split needs.

        If a rule has an unknown name, all are kept, so that its error can suggest one of them.
        """
        names = {column.name for column in self.columns}
        if self.used is None or not self.used <= names.union(ENDING_LABELS):
            return
        if any(column.role == "labels" or column.parser.ambiguous for column in self.columns):
            return
        for column in self.columns:
            is_needed = column.role or column.name in self.used or may_show_split(column.name)
            if (
                (column.keeps_only_numbers or column.vectors)
                and not is_needed
                and not column.empties
            ):
                column.is_wanted = False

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

    def files(self) -> Positions:
        """For each row, the number of its file."""
        return np.repeat(np.arange(len(self.file_starts)), np.diff([*self.file_starts, len(self)]))

    def file_of(self, position: int) -> int:
        return bisect_right(self.file_starts, position) - 1

    def row(self, position: int) -> str:
        file = f" of {self.file_names[self.file_of(position)]}" if self.file_names else ""
        return f"{self.row_word} {self.row_numbers[position]}{file}"

    def at(self, column: Column, position: int) -> str:
        return f"{self.row(position)}, column {brief(column.name)}"

    def flag_fault(self, column: Column) -> str | None:
        """Why a column cannot be read as true and false, if so."""
        if not column.non_flag:
            return None
        position, cell = column.non_flag
        expected = "true or false (1/0, true/false, yes/no)"
        return f"{self.at(column, position)}: expected {expected}, not {brief(cell)}"

    def number_fault(self, column: Column) -> str | None:
        """Why a column cannot be read as numbers, if so."""
        if column.non_number:
            position, cell = column.non_number
            return f"{self.at(column, position)}: expected a number, not {brief(cell)}"
        if column.is_typed:
            return None
        ambiguous = column.parser.ambiguous
        if not column.non_flag and "1.000" in column.values:  # True as a label, whatever it is.
            ambiguous = {".": (column.first("1.000"), "1.000")}
        for mark, (position, cell) in ambiguous.items():
            if mark == "," or any("," in other.parser.decimal_marks for other in self.columns):
                return (
                    f"{self.at(column, position)}: {brief(cell)} could be {cell.replace(mark, '')} "
                    f"or {cell.replace(',', '.')}; save numbers with a decimal point, "
                    "and with no mark between thousands"
                )
        return None
