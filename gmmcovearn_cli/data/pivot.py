"""Turning long rows, with each person's together, into blocks of people."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gmmcovearn_cli.arrays import Bools, Floats, Ints
from gmmcovearn_cli.data.grouping import person_starts
from gmmcovearn_cli.data.labels import (
    MISSING_CODE,
    encoded,
    groups_of,
    label_of,
    texts_of,
    to_arrow,
    without_zero_decimals,
)
from gmmcovearn_cli.data.layout import Layout, Series
from gmmcovearn_cli.data.people import Groups, People, Tally
from gmmcovearn_cli.data.rows import RowPart, Rows
from gmmcovearn_cli.data.sample import EXCLUDED, FILLED_IN, NO_VALUES, VALUES_DROPPED
from gmmcovearn_cli.messages import InputError

# Person-years in a block. People who are seen only once still take a cell in every wave.
BLOCK_CELLS = 2**19


@dataclass(frozen=True)
class Pivot:
    layout: Layout
    id_column: str
    time_column: str
    # The file's number for each wave.
    times: tuple[int, ...]

    def blocks(self, runs: RowPart, of_whole_file: Tally) -> Iterator[People]:
        tally = Counter(of_whole_file)
        size = max(BLOCK_CELLS // len(self.times), 1)
        for run in runs():
            starts = person_starts(run.labels[self.id_column])
            edges = np.append(starts, len(run))
            for first in range(0, len(starts), size):
                own = edges[first : first + size + 1]
                rows = run.take(slice(own[0], own[-1]))
                source = _Long(self, rows, np.diff(own), tally)
                yield self.layout.people(source, source.exclusions, tally, rows.share)
                tally = Counter()


class _Long:
    """`rows` are those in the sample, each with its `person`, and its `cell` of a (T, n) grid."""

    def __init__(self, pivot: Pivot, rows: Rows, sizes: Ints, tally: Tally) -> None:
        self.pivot, self.tally = pivot, tally
        self.count = len(sizes)
        person = np.repeat(np.arange(self.count), sizes)
        times = rows.numbers[pivot.time_column]
        order = np.argsort(pivot.times)
        known = np.array(pivot.times, np.float64)[order]
        place = np.searchsorted(known, times).clip(max=len(known) - 1)
        in_wave = known[place] == times
        used = rows.selected & in_wave
        self.exclusions: dict[str, Bools] = {}
        if not used.all():
            self._account(rows, person, in_wave)
        self.rows, self.person = rows.where(used), person[used]
        self.cell = order[place[used]] * self.count + self.person
        self._refuse_duplicates()

    def numbers(self, series: Series) -> Floats:
        grids = np.full((len(series), len(self.pivot.times) * self.count), np.nan)
        for grid, name in zip(grids, series, strict=True):
            grid[self.cell] = self.rows.numbers[name]
        return grids.reshape(-1, self.count)

    def texts(self, series: Series) -> NDArray[np.object_]:
        grid = np.full(len(self.pivot.times) * self.count, None, object)
        grid[self.cell] = texts_of(self.rows.labels[series[0]], None)
        return grid.reshape(-1, self.count)

    def weight(self, column: str) -> Floats:
        weights = self.rows.numbers[column]
        rows = self._one_row_each("--pweight", column, weights, ~np.isnan(weights), weights.item)
        return np.append(weights, np.nan)[rows]

    def cohort(self, column: str) -> Groups:
        groups = groups_of(self.rows.labels[column])
        rows = self._one_row_each(
            "--cohortvar",
            column,
            groups.codes,
            groups.codes != MISSING_CODE,
            lambda row: groups.labels[groups.codes[row]],
        )
        return Groups(np.append(groups.codes, MISSING_CODE)[rows], groups.labels)

    def cluster(self, column: str) -> pa.Array:
        clusters = without_zero_decimals(self.rows.labels[column])
        codes, _ = encoded(clusters)
        rows = self._one_row_each(
            "--cluster", column, codes, codes != MISSING_CODE, lambda row: clusters[row].as_py()
        )
        padded = pa.concat_arrays([clusters, pa.nulls(1, clusters.type)])
        return padded.take(to_arrow(rows))

    def _one_row_each(
        self, option: str, column: str, keys: NDArray[Any], known: Bools, show: Callable[[int], Any]
    ) -> Ints:
        """For each person, a row with their one value; past the last row if they have none."""
        chosen = np.full(self.count, len(keys), np.intp)
        rows = np.flatnonzero(known)
        chosen[self.person[rows]] = rows
        differing = rows[keys[rows] != keys[chosen[self.person[rows]]]]
        if len(differing):
            first = int(differing[0])
            second = int(chosen[self.person[first]])
            raise InputError(
                f"{option} needs one value for each person, but {self._who(first)} has {column} "
                f"{show(first)} in {self._when(first)} and {show(second)} in "
                f"{self._when(second)}. Use a column that is constant within a person."
            )
        if len(rows) < len(keys):
            filled = self._anyone(self.person[~known]) & (chosen < len(keys))
            self.tally[FILLED_IN, column] += int(np.count_nonzero(filled))
        return chosen

    def _account(self, rows: Rows, person: Ints, in_wave: Bools) -> None:
        stays = self._anyone(person[rows.selected])
        self.exclusions[EXCLUDED] = ~stays
        self.exclusions[NO_VALUES] = ~self._anyone(person[rows.selected & in_wave])
        undated = rows.selected & np.isnan(rows.numbers[self.pivot.time_column])
        reasons = {
            EXCLUDED: in_wave & ~rows.selected & stays[person],
            f"missing {self.pivot.time_column}": undated,
        }
        for name in self.pivot.layout.values:
            observed = ~np.isnan(rows.numbers[name])
            for reason, lost in reasons.items():
                self.tally[VALUES_DROPPED, reason] += int(np.count_nonzero(lost & observed))

    def _anyone(self, people: Ints) -> Bools:
        marked = np.zeros(self.count, np.bool_)
        marked[people] = True
        return marked

    def _refuse_duplicates(self) -> None:
        filled = np.zeros(len(self.pivot.times) * self.count, np.bool_)
        filled[self.cell] = True
        if np.count_nonzero(filled) == len(self.cell):
            return
        repeats = np.bincount(self.cell)[self.cell]
        row = int(np.argmax(repeats > 1))
        raise InputError(
            f"{self._who(row)} has {repeats[row]} rows for {self.pivot.time_column} "
            f"{self._when(row)}, and long data need one row for each person and year. Remove the "
            "duplicates, choose among them with --if, or check that --id names the person."
        )

    def _who(self, row: int) -> str:
        value = self.rows.labels[self.pivot.id_column][row].as_py()
        return f"{self.pivot.id_column} {value if isinstance(value, str) else label_of(value)}"

    def _when(self, row: int) -> int:
        return int(self.rows.numbers[self.pivot.time_column][row])
