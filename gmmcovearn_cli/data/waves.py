"""Which of the years in a file make up the panel, from --years, --firstyr and --yearn."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import field
from itertools import pairwise

from gmmcovearn_cli.data.clock import PER_YEAR, Clock
from gmmcovearn_cli.messages import InputError, Note, counted, listing
from gmmcovearn_cli.options.data import MAX_SPAN, MAX_WAVES, PERIOD, DataOptions
from gmmcovearn_cli.records import record

# A number further than this from the others is more likely something else, such as a square.
LONGEST_GAP = 20
_RANGE = rf"(?a)({PERIOD})(?:(?:[-/:]|\(([1-9]\d{{0,8}})\))({PERIOD}))?"


@record
class Found:
    """The numbers that a file gives as years, and how to speak of them in its own terms."""

    numbers: Collection[int]
    # "lwage83" in wide data, and "year 83" in long.
    name: Callable[[int], str]
    # The sentence that says a number is not there.
    absence: Callable[[int], str]
    # The file has a column STUB1, where Stata's command starts.
    has_wave_one: bool = False
    # The numbers may be years without their century.
    may_wrap: bool = True
    clock: Clock = field(default_factory=Clock)
    longest_gap: int = LONGEST_GAP
    # The numbers that have rows, but no values in them.
    empty: Collection[int] = ()


@record
class Waves:
    """`years` are the panel's, and `numbers` the file's, which may lack the century.

    `passed_over` are the file's other years between them, and the last one before them.
    """

    years: tuple[int, ...]
    numbers: tuple[int, ...]
    notes: tuple[Note, ...]
    clock: Clock
    passed_over: tuple[int, ...] = ()

    @property
    def unit(self) -> str:
        return self.clock.unit_for(self.years)


def choose_waves(found: Found, data: DataOptions) -> Waves:
    """The waves that the options pick from those found, with a note on anything assumed."""
    calendar = _Calendar(found)
    notes = list(found.clock.notes)
    if data.years is not None:
        years = _listed(calendar, data, notes)
    else:
        years = _unbroken_run(calendar, data, notes)
        if data.yearn is not None:
            years = _first_waves(calendar, years, data.yearn, notes)
    _check_limits(years)
    numbers = tuple(calendar.number(year) for year in years)
    if tuple(years) != numbers:
        message = f"The two-digit years cross a century, and are read as {year_ranges(years)}."
        notes.append(Note("century-wrap", message))
    if years[-1] - years[0] >= len(years):
        unit = "calendar year" if found.clock.unit in (None, "year") else found.clock.unit
        message = f"The waves are {calendar.ranges(years)}. Lags count {unit}s across the gaps."
        notes.append(Note("year-gaps", message))
    others = sorted({*calendar.years, *map(calendar.year, found.empty)}.difference(years))
    before = [year for year in others if year < years[0] and not calendar.far_apart(year, years[0])]
    between = [year for year in others if years[0] < year < years[-1]]
    return Waves(tuple(years), numbers, tuple(notes), found.clock, (*before[-1:], *between))


def year_ranges(years: Sequence[int], name: Callable[[int], str] = str) -> str:
    """'68-73, 75, 77-78'."""
    runs = _split(years, lambda earlier, later: later - earlier > 1)
    return listing(("-".join(map(name, dict.fromkeys([run[0], run[-1]]))) for run in runs), most=20)


class _Calendar:
    """The file's numbers as years in order: 99, 00, 01 are 1999, 2000, 2001."""

    def __init__(self, found: Found) -> None:
        self.found = found
        numbers = sorted(found.numbers)
        self._pivot = None
        may_wrap = found.may_wrap and found.clock.unit in (None, "year")
        if may_wrap and len(numbers) > 1 and numbers[0] >= 0 and numbers[-1] <= 99:
            # The widest gap between the numbers is where the old century ends.
            widest, pivot = max((b - a, (a + b) // 2) for a, b in pairwise(numbers))
            if numbers[0] + 100 - numbers[-1] <= min(10, widest - 1):
                self._pivot = pivot
        self.wraps = self._pivot is not None
        self.years = sorted(self.year(number) for number in numbers)

    def year(self, number: int) -> int:
        if self._pivot is None or not 0 <= number <= 99:
            return number
        return number + (1900 if number > self._pivot else 2000)

    def number(self, year: int) -> int:
        return year % 100 if self.wraps and self.year(year % 100) == year else year

    def span(self, typed: str) -> tuple[int, int]:
        """The first and last wave of a year or period in an option."""
        first, last = self.found.clock.span(typed)
        return self.year(first), self.year(last)

    def start(self, firstyr: int) -> int:
        """The wave that --firstyr names: the first in that year, if waves are shorter."""
        first, last = self.span(str(firstyr)) if firstyr >= 0 else (firstyr, firstyr)
        return next((year for year in self.years if first <= year <= last), first)

    def far_apart(self, earlier: int, later: int) -> bool:
        clock = self.found.clock
        if clock.is_count:
            return later - earlier > LONGEST_GAP * PER_YEAR[str(clock.unit)]
        # lwage2 beside lwage10 is probably a square, whereas y9 beside y11 is an earlier wave.
        return later - earlier > (5 if 0 < earlier < 4 and later >= 10 else self.found.longest_gap)

    def ranges(self, years: Sequence[int]) -> str:
        return year_ranges(years, self.found.clock.name)

    def names(self, years: Sequence[int]) -> str:
        return listing((self.found.name(self.number(year)) for year in years), most=6)

    def absent(self, year: int, context: str) -> InputError:
        return InputError(
            f"{self.found.absence(self.number(year))} {context} The years found are "
            f"{self.ranges(self.years)}."
        )


def years_in(text: str) -> tuple[int, ...]:
    """Every year that a --years list names, where no data can say which century it means."""
    named = [year for _, span in _ranges(text, Clock().span) for year in span[: MAX_WAVES + 1]]
    if max(named) < 100 and named != sorted(named):
        raise InputError("--years is not in order. Write the years in full, as in 1999,2001.")
    years = sorted(set(named))
    _check_limits(years)
    return tuple(years)


def check_years(text: str) -> None:
    """The syntax alone: only the data can say whether 99-01 runs backwards."""
    _ranges(text, lambda _typed: (0, 0))


def _ranges(text: str, span: Callable[[str], tuple[int, int]]) -> list[tuple[str, range]]:
    ranges = []
    for item in re.sub(r"\s*([-/:()])\s*", r"\1", text).replace(",", " ").split():
        match = re.fullmatch(_RANGE, item)
        if match is None:
            raise InputError(f'--years cannot hold {item!r}. Write it as "1990-1997,1999,2001".')
        first, last = span(match[1])[0], span(match[3] or match[1])[1]
        if last < first:
            raise InputError(f"The range {item} in --years runs backwards. Put its start first.")
        ranges.append((item, range(first, last + 1, int(match[2] or 1))))
    if not ranges:
        raise InputError('--years is empty. Write it as "1990-1997,1999,2001".')
    return ranges


def _listed(calendar: _Calendar, data: DataOptions, notes: list[Note]) -> list[int]:
    chosen: set[int] = set()
    for item, wanted in _ranges(data.years or "", calendar.span):
        within = [year for year in calendar.years if year in wanted]
        if not within:
            raise calendar.absent(wanted[0], f"--years asks for {item}.")
        if len(within) < len(wanted):
            message = f"Of {item} in --years, the data have only {calendar.ranges(within)}."
            notes.append(Note("years-absent", message))
        chosen.update(within)
    years = sorted(chosen)
    starts_elsewhere = data.firstyr is not None and calendar.start(data.firstyr) != years[0]
    if starts_elsewhere or data.yearn not in (None, len(years)):
        raise InputError(
            f"--years gives {counted(len(years), 'wave')} from {years[0]}, which --yearn or "
            "--firstyr contradicts. Give either --years, or those two."
        )
    return years


def _unbroken_run(calendar: _Calendar, data: DataOptions, notes: list[Note]) -> list[int]:
    """The years from the first one on, without numbers too far off to be the same series."""
    years = calendar.years
    if data.firstyr is not None:
        first = calendar.start(data.firstyr)
        if first not in years:
            raise calendar.absent(first, f"--firstyr is {data.firstyr}.")
        years = years[years.index(first) :]
    runs = _split(years, calendar.far_apart)
    from_one = calendar.found.has_wave_one and not calendar.wraps
    run = runs[0] if data.firstyr is not None else _main_run(calendar, runs, data.yearn, from_one)
    strays = sorted(set(years) - set(run))
    if strays and (data.firstyr is None or data.yearn is None):
        message = (
            f"Left out, as too far from the years {calendar.ranges(run)} to belong with them: "
            f"{calendar.names(strays)}. --years chooses the waves exactly."
        )
        notes.append(Note("stray-years", message))
    if data.firstyr is None and from_one and run[:2] == [0, 1]:
        message = (
            f"The panel starts at {calendar.names([1])}, as in Stata. Give --firstyr 0 to use "
            f"{calendar.names([0])} too."
        )
        notes.append(Note("wave-zero", message))
        return run[1:]
    return run


def _main_run(
    calendar: _Calendar, runs: list[list[int]], yearn: int | None, from_one: bool
) -> list[int]:
    if len(runs) == 1:
        return runs[0]
    series = [run for run in runs if len(run) > 1]
    if yearn is not None and len(series) > 1:
        series = [run for run in series if len(run) >= yearn]
        if from_one and series and 1 in series[0]:
            return series[0]
    if len(series) != 1:
        raise InputError(
            f"The years found, {calendar.ranges(calendar.years)}, lie too far apart to be one "
            f"series ({calendar.names([run[0] for run in runs])}). Choose the waves with --years, "
            "or with --firstyr and --yearn."
        )
    return series[0]


def _first_waves(calendar: _Calendar, years: list[int], yearn: int, notes: list[Note]) -> list[int]:
    consecutive = range(years[0], years[0] + yearn)
    missing = [year for year in consecutive if year not in years]
    if len(years) < yearn:
        steps = {later - earlier for earlier, later in pairwise(years)}
        raise calendar.absent(
            years[-1] + steps.pop() if len(steps) == 1 else missing[0],
            f"--yearn asks for {yearn} waves from {years[0]}, and there are {len(years)}: lower "
            "it, or leave it out.",
        )
    if missing:
        message = (
            f"The data have no {calendar.names(missing)}, so the {yearn} waves of --yearn run to "
            f"{years[yearn - 1]}, not to {consecutive[-1]}. --years chooses the waves exactly."
        )
        notes.append(Note("years-absent", message))
    return years[:yearn]


def _check_limits(years: Sequence[int]) -> None:
    if len(years) > MAX_WAVES:
        raise InputError(
            f"The data have {len(years):,} waves, and the limit is {MAX_WAVES}. Choose fewer "
            "with --years or --yearn, or for dates a longer --time-unit."
        )
    if years[-1] - years[0] > MAX_SPAN:
        raise InputError(
            f"The waves run from {years[0]} to {years[-1]}, and the limit is {MAX_SPAN:,} periods "
            "from first to last. If these are dates, give a longer --time-unit."
        )


def _split(years: Sequence[int], breaks: Callable[[int, int], bool]) -> list[list[int]]:
    runs: list[list[int]] = []
    for year in years:
        if runs and not breaks(runs[-1][-1], year):
            runs[-1].append(year)
        else:
            runs.append([year])
    return runs
