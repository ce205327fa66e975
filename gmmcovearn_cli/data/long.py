"""Long data: a row for each person and year. One scan finds the years and the order of the ids."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gmmcovearn_cli.arrays import Floats
from gmmcovearn_cli.data import grouping
from gmmcovearn_cli.data.columns import Columns
from gmmcovearn_cli.data.labels import present, without_zero_decimals
from gmmcovearn_cli.data.layout import Layout
from gmmcovearn_cli.data.panel import Part
from gmmcovearn_cli.data.people import Label, Tally
from gmmcovearn_cli.data.pivot import Pivot
from gmmcovearn_cli.data.rows import RowPart, Rows, joined, row_parts, rows_of, scan
from gmmcovearn_cli.data.sample import VALUES_DROPPED
from gmmcovearn_cli.data.waves import Found, Waves, choose_waves, year_ranges
from gmmcovearn_cli.data.wide import likely_id_and_time
from gmmcovearn_cli.messages import InputError, Note, counted
from gmmcovearn_cli.options.data import MAX_WAVES, DataOptions

_YEAR = re.compile(r"(?<!\d)(?:1[89]|20)\d\d(?!\d)|^\d\d$")


def read_long(
    columns: Columns, layout: Layout, data: DataOptions, only: Mapping[str, Label]
) -> tuple[Waves, Part]:
    """The people come in a single part, as one person's rows may lie in any part of the table."""
    person, time = id_and_time(columns, data)
    numbers, labels = [time, *layout.number_columns], [person, *layout.label_columns]
    parts = row_parts(columns, numbers, labels, only, layout.cohort_column)
    parts = [partial(_identified, part, person) for part in parts]
    notes = []
    if years := _labelled_years(columns, time):
        parts = [partial(_in_years, part, time, years) for part in parts]
        message = (
            f"The years come from the value labels of {time}. --if and --generate see its codes, "
            f"{min(years):g} to {max(years):g}."
        )
        notes.append(Note("years-from-labels", message))
    chooses_years = data.years is not None or data.yearn is not None or data.firstyr is not None
    survey = _Survey(person, time, layout.values, MAX_WAVES * (100 if chooses_years else 1))
    with closing(scan(parts, "Finding the years")) as batches:
        for rows in batches:
            survey.see(rows)
    try:
        waves = survey.waves(data, only)
    except InputError as error:
        raise InputError(" ".join([str(error), *(note.message for note in notes)])) from error
    waves = replace(waves, notes=(*notes, *waves.notes))
    pivot = Pivot(layout, person, time, waves.numbers)
    return waves, partial(pivot.blocks, _by_person(parts, survey), survey.tally)


def id_and_time(columns: Columns, data: DataOptions) -> tuple[str, str]:
    if data.id is None or data.time is None:
        person, time = likely_id_and_time(columns.names)
        raise InputError(
            "Long data need both --id and --time, as in "
            f"--id {data.id or person} --time {data.time or time}. Wide data need neither."
        )
    person, time = columns.find(data.id, "--id"), columns.find(data.time, "--time")
    if person == time:
        raise InputError(f"--id and --time are both {time}. Name the person's column in --id.")
    return person, time


def _identified(part: RowPart, person: str) -> Iterator[Rows]:
    """The rows that have an id."""
    for rows in part():
        ids = without_zero_decimals(rows.labels[person])
        known = present(ids)
        nameless = int(np.count_nonzero(rows.selected & ~known))
        tally = rows.tally + Counter({(VALUES_DROPPED, f"missing {person}"): nameless})
        yield replace(rows, labels={**rows.labels, person: ids}, tally=tally).where(known)


def _labelled_years(columns: Columns, time: str) -> dict[float, int]:
    """The year of each code, where a column of years was encoded: codes hide the gaps."""
    labels = columns.value_labels(time)
    named = {code: _YEAR.findall(text.strip()) for code, text in labels.items()}
    years = {code: int(found[0]) for code, found in named.items() if found}
    # Quarters share their year.
    are_waves = len(set(years.values())) == len(years) > max(len(labels) / 2, 1)
    return years if are_waves and any(code != year for code, year in years.items()) else {}


def _in_years(part: RowPart, time: str, years: Mapping[float, int]) -> Iterator[Rows]:
    for rows in part():
        codes = rows.numbers[time]
        dates = np.full(len(rows), np.nan)
        for code, year in years.items():
            dates[codes == code] = year
        if len(unlabelled := codes[rows.selected & np.isnan(dates) & ~np.isnan(codes)]):
            raise InputError(
                f"The value labels of {time} are years, but that of {unlabelled[0]:g} is not. "
                f"If it means missing, give --na-values {time}={unlabelled[0]:g}. To use the "
                f'codes, give --generate "t = {time}" --time t.'
            )
        yield replace(rows, numbers={**rows.numbers, time: dates})


@dataclass
class _Survey:
    """What a scan of all the rows shows."""

    person: str
    time: str
    values: Sequence[str]
    most_times: int
    times: set[int] = field(default_factory=set)
    times_with_values: set[int] = field(default_factory=set)
    order: grouping.IdOrder = field(default_factory=grouping.IdOrder)
    tally: Tally = field(default_factory=Counter)
    count: int = 0
    selected: int = 0
    nbytes: int = 0
    # All the rows, for as long as they fit in memory.
    kept: list[Rows] = field(default_factory=list)

    def see(self, rows: Rows) -> None:
        self.order.see(rows.labels[self.person])
        self.tally.update(rows.tally)
        self.count += len(rows)
        self.selected += int(np.count_nonzero(rows.selected))
        self.nbytes += rows.nbytes
        self.kept.append(rows)
        if self.nbytes > grouping.MEMORY_BYTES:
            self.kept.clear()
        times = rows.numbers[self.time]
        dated = rows.selected & ~np.isnan(times)
        distinct = np.unique(times[dated])
        self._check_times(rows, distinct)
        self.times.update(map(int, distinct))
        if len(self.times) > self.most_times:
            raise InputError(
                f"{self.time} takes at least {len(self.times):,} values, and the limit is "
                f"{MAX_WAVES} waves. Check --time, or choose the waves with --years."
            )
        if self.times != self.times_with_values:
            for name in self.values:
                observed = times[dated & ~np.isnan(rows.numbers[name])]
                self.times_with_values.update(map(int, np.unique(observed)))

    def _check_times(self, rows: Rows, distinct: Floats) -> None:
        wrong = distinct[(distinct != np.floor(distinct)) | (np.abs(distinct) > 2**53)]
        if len(wrong):
            row = int(np.argmax(rows.selected & (rows.numbers[self.time] == wrong[0])))
            raise InputError(
                f"{self.time} is {wrong[0]:.10g} for {self.person} "
                f"{rows.labels[self.person][row].as_py()}, and --time needs whole numbers, such "
                "as years. Make them with --generate."
            )

    def waves(self, data: DataOptions, only: Mapping[str, Label]) -> Waves:
        if not self.times_with_values:
            raise InputError(f"Nobody is left in the sample: {self._why_empty(only)}.")
        among = "" if data.if_ is None else " selected by --if"
        found = Found(
            self.times_with_values,
            lambda number: f"{self.time} {number}",
            lambda number: f"No row{among} has {self.values[0]} for {self.time} {number}.",
        )
        waves = choose_waves(found, data)
        empty = sorted(self.times - self.times_with_values)
        if empty and data.years is None:
            message = (
                f"{self.values[0]} is always missing in {self.time} {year_ranges(empty)}, so the "
                "panel has no wave there."
            )
            waves = replace(waves, notes=(Note("empty-years", message), *waves.notes))
        return waves

    def _why_empty(self, only: Mapping[str, Label]) -> str:
        if not self.count:
            group = "".join(f" and {name} = {label}" for name, label in only.items())
            return f"no row has a value of {self.person}{group}. Check the file and --id"
        if not self.selected:
            return f"--if is false in all {counted(self.count, 'row')}. Check the condition"
        return f"no row has both {self.time} and {self.values[0]}. Check those columns"


def _by_person(parts: Sequence[RowPart], survey: _Survey) -> RowPart:
    if survey.kept:
        return partial(iter, (grouping.sorted_by_person(joined(survey.kept), survey.person),))
    if survey.order.is_sorted:
        return partial(grouping.whole_people, partial(rows_of, parts), survey.person)
    with closing(scan(parts, "Splitting by person")) as batches:
        return grouping.Spill(batches, survey.person, survey.nbytes)
