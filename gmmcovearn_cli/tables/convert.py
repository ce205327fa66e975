"""From columns as they are stored to numbers and labels, by the same rules for every format."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from gmmcovearn_cli.arrays import Floats
from gmmcovearn_cli.messages import InputError
from gmmcovearn_cli.tables import arrow
from gmmcovearn_cli.tables.arrow import from_numpy, is_text, null_where, to_floats
from gmmcovearn_cli.tables.base import Batch, Request, TablePart
from gmmcovearn_cli.tables.columnar import Chunk, ColumnarTable, Mixed
from gmmcovearn_cli.tables.dates import as_strings
from gmmcovearn_cli.tables.markers import MissingCodes

if TYPE_CHECKING:
    from gmmcovearn_cli.tables.cells import TextCells


class SequentialTable(ColumnarTable):
    """A table that is read from front to back, and so is a single part."""

    def parts(self, request: Request) -> Sequence[TablePart]:
        return [Converter(self, request).batches]


class Converter:
    """Turns a table's chunks into the batches of one request."""

    def __init__(self, table: ColumnarTable, request: Request) -> None:
        for name in request.columns:
            if table.find(name) != name:
                raise InputError(f"{table.name} spells the column {name} as {table.find(name)}.")
        self.table = table
        self.request = request
        self.codes = {
            name: MissingCodes(request.own_na_values.get(name, request.na_values))
            for name in request.columns
        }

    @cached_property
    def cells(self) -> "TextCells":
        """The reader of text, made on first need: Arrow's compute functions are slow to load."""
        from gmmcovearn_cli.tables.cells import TextCells

        return TextCells(self.table, self.request, self.codes)

    @property
    def known_mark(self) -> str | None:
        """The table's decimal mark, once a cell has made it necessary to find out."""
        return self.cells.known_mark if "cells" in vars(self) else None

    def batches(self) -> Iterator[Batch]:
        """The whole table."""
        return map(self, self.table.chunks(self.request.columns))

    def __call__(self, chunk: Chunk) -> Batch:
        # The rows of one matrix, so that wide data need no second copy to become people.
        names = dict.fromkeys(self.request.numbers)
        matrix = np.empty((len(names), chunk.rows))
        numbers = dict(zip(names, matrix, strict=True))
        for name, values in numbers.items():
            self._fill(values, name, chunk)
        if (infinite := np.isinf(matrix)).any():
            place, row = divmod(int(infinite.argmax()), chunk.rows)
            raise self._infinite(list(names)[place], matrix[place, row], chunk.offset + row)
        labels = {name: self._labels(name, chunk) for name in self.request.labels}
        return Batch(chunk.rows, chunk.offset, chunk.share, numbers, labels)

    def _fill(self, values: Floats, name: str, chunk: Chunk) -> None:
        column = arrow.expanded(chunk.columns[name])
        single_precision = False
        if isinstance(column, Mixed):
            stored = to_floats(column.numbers)
            parsed = self.cells.numbers(name, column.texts, chunk.offset)
            values[:] = np.where(np.isnan(stored), parsed, stored)
        elif _is_numeric(kind := column.type):
            _floats(column, values)
            single_precision = pa.types.is_float32(kind)
        elif is_text(kind):
            values[:] = self.cells.numbers(name, column, chunk.offset)
        elif pa.types.is_temporal(column.type):
            raise InputError(
                f"Column {name} of {self.table.name} holds dates or times, and numbers are "
                "needed. Make a numeric column from it, such as the year, and use that."
            )
        else:
            raise self._unusable(name, column.type)
        if self.codes[name].numbers:
            values[self.codes[name].among(values, single_precision)] = np.nan

    def _infinite(self, name: str, value: float, row: int) -> InputError:
        return InputError(
            f"Column {name} of {self.table.name} has an infinite value ({value}) in "
            f"{self.table.locate(row)}, as the log of zero gives. Correct it, "
            f"or treat it as missing with --na-values={value}."
        )

    def _labels(self, name: str, chunk: Chunk) -> pa.Array:
        column = arrow.expanded(chunk.columns[name])
        if isinstance(column, Mixed):
            return self.cells.labels(name, column.texts, column.numbers)
        kind = label_type(column.type)
        if kind is None:
            raise self._unusable(name, column.type)
        if kind == pa.string():
            if is_text(column.type):
                return self.cells.labels(name, column)
            return self.cells.labels(name, pa.nulls(len(column), kind), as_strings(column))
        if kind == pa.int64():
            labels = column if column.type == kind else column.cast(kind)
            return null_where(
                labels, np.isin(arrow.stored_values(labels, np.int64), self.codes[name].integers)
            )
        values = _floats(column)
        coded = self.codes[name].among(values, column.type == pa.float32())
        # Adding zero makes -0.0 the same label as 0.0.
        with np.errstate(invalid="ignore"):
            return from_numpy(values + 0.0, np.isnan(values) | coded)

    def _unusable(self, name: str, kind: pa.DataType) -> InputError:
        return InputError(
            f"Column {name} of {self.table.name} has the type {kind}, which is neither numbers "
            "nor text. Convert it, or use another column."
        )


def label_type(kind: pa.DataType) -> pa.DataType | None:
    """The type of the labels that a stored type gives: one that keeps distinct values distinct."""
    if pa.types.is_dictionary(kind):
        return label_type(kind.value_type)
    if pa.types.is_decimal(kind) and kind.scale == 0:
        return pa.int64() if kind.precision <= 18 else pa.string()
    if is_text(kind) or pa.types.is_temporal(kind) or kind == pa.uint64():
        return pa.string()
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return pa.int64()
    return pa.float64() if _is_numeric(kind) else None


def _is_numeric(kind: pa.DataType) -> bool:
    types = pa.types
    tests = types.is_floating, types.is_integer, types.is_boolean, types.is_decimal, types.is_null
    return any(test(kind) for test in tests)


def _floats(column: pa.Array, out: Floats | None = None) -> Floats:
    # Arrow's direct cast of a decimal can be off in the last place; its text never is.
    return to_floats(column.cast(pa.string()) if pa.types.is_decimal(column.type) else column, out)
