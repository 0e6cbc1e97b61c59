"""Records as the kernels read them.

A record's cells are its own columns and then, member after member, the member columns. A cell that is missing or
invalid is NaN. Position 0 stands for the record's own columns.
"""

from typing import NamedTuple

import numpy as np

from canceis_udfs.shared.jit import inline, kernel


class Records(NamedTuple):
    """Cell c of record r is values[offset[r] + c * stride[r]].

    Neighbouring donors of one size are stored cell by cell, so that a search over them reads memory in a line.
    """

    values: np.ndarray
    offset: np.ndarray
    stride: np.ndarray
    size: np.ndarray
    unit_columns: int
    member_columns: int


def lay_out(size: np.ndarray, donors: int, unit_columns: int, member_columns: int) -> Records:
    """Room for records of the given sizes, the first `donors` of them donors. Every cell is yet to be stored."""
    cells = unit_columns + size.astype(np.int64) * member_columns
    starts_run = np.ones(len(size), bool)
    starts_run[1:donors] = np.diff(size[:donors]) != 0
    first = np.flatnonzero(starts_run)
    length = np.diff(first, append=len(size))
    offset = np.repeat((np.cumsum(cells) - cells)[first] - first, length) + np.arange(len(size))
    values = np.empty(cells.sum())
    return Records(values, offset, np.repeat(length, length), size.astype(np.int64), unit_columns, member_columns)


def layout(records: Records, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The column and the position of each cell of a record."""
    units, members = records.unit_columns, records.member_columns
    column = np.concatenate([np.arange(units), units + np.tile(np.arange(members), size)])
    return column, np.concatenate([np.zeros(units, np.int64), np.repeat(np.arange(1, size + 1), members)])


@inline
def first_column(records: Records, position: int) -> int:
    return records.unit_columns if position else 0


@inline
def width(records: Records, position: int) -> int:
    return records.member_columns if position else records.unit_columns


@inline
def first_cell(records: Records, position: int) -> int:
    return records.unit_columns + (position - 1) * records.member_columns if position else 0


@inline
def value_at(records: Records, record: int, cell: int) -> float:
    return records.values[records.offset[record] + cell * records.stride[record]]


@kernel
def scatter(records: Records, record: np.ndarray, position: np.ndarray, column: int, values: np.ndarray) -> None:
    """Store one column of a table's rows, in whatever order they came. `column` counts within the position."""
    for row in range(len(values)):
        r = record[row]
        cell = first_cell(records, position[row]) + column
        records.values[records.offset[r] + cell * records.stride[r]] = values[row]
