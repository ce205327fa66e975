"""Numbering the waves so that their differences are lags, and saying in which unit those count.

Years keep their numbers. Shorter periods are numbered as in Stata, from 0 at the start of 1960.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import field, replace
from itertools import pairwise

from gmmcovearn_cli.data import periods
from gmmcovearn_cli.data.missing_codes import na_option, usual_codes
from gmmcovearn_cli.data.periods import DAY_FIRST, MONTH, MONTH_FIRST, QUARTER, TAX_YEAR, Date
from gmmcovearn_cli.messages import InputError, Note
from gmmcovearn_cli.options.data import DataOptions
from gmmcovearn_cli.records import record

PER_YEAR = {"year": 1, "half-year": 2, "quarter": 4, "month": 12, "week": 52}
_OWN_UNITS = {TAX_YEAR: "year", QUARTER: "quarter", MONTH: "month"}
_EPOCH = 1960

# A value of --time as the file has it, or the number in a wide column's name.
Time = int | str


@record
class Clock:
    """The wave of each time in a file. With no `unit`, they are plain numbers, and stay so."""

    waves: Mapping[Time, int] = field(default_factory=dict)
    unit: str | None = None
    # The waves count periods shorter than a year since 1960, and have names such as 2019q4.
    is_count: bool = False
    # The unit was worked out from dates, and neither the file nor the user gave it.
    is_inferred: bool = False
    notes: tuple[Note, ...] = ()

    def name(self, wave: int) -> str:
        """A wave as users know it."""
        if not (self.is_count and self.unit):
            return str(wave)
        years, period = divmod(wave, PER_YEAR[self.unit])
        return f"{_EPOCH + years}{self.unit[0]}{period + 1}"

    def span(self, typed: str) -> tuple[int, int]:
        """The first and last wave of what an option names: 2019, 2019q4, 20194 or a wave."""
        if typed.isdigit() and (not self.is_count or int(typed) in self.waves.values()):
            return (self.waves.get(int(typed), int(typed)),) * 2
        if typed.isdigit() and int(typed) in self.waves:
            return (self.waves[int(typed)],) * 2
        if not (self.is_count and self.unit):
            raise InputError(f"The waves are not quarters or months. Give a year, not {typed}.")
        found = periods.readings(typed)
        months = {QUARTER: 3, MONTH: 1} if self.unit == "quarter" else {MONTH: 1, QUARTER: 3}
        if len(typed) == 4:
            months = {TAX_YEAR: 12}
        for reading, length in months.items():
            if date := found.get(reading):
                first = _wave(date, self.unit)
                after = _wave(Date(date.year, date.month + length), self.unit)
                return first, max(first, after - 1)
        if not typed.isdigit():
            raise InputError(f"There is no period {typed}. Write it as 2019q4 or 2019m12.")
        return int(typed), int(typed)

    def unit_for(self, years: Sequence[int]) -> str:
        """Plain numbers are years if they look it. Otherwise nothing says how long a wave is."""
        look_like_years = all(45 <= year <= 99 or 1800 <= year < 2200 for year in years)
        return self.unit or ("year" if look_like_years else "wave")


def counted_clock(name: str, counts: Collection[int], own_unit: str, data: DataOptions) -> Clock:
    """For Stata's yearly, quarterly and monthly dates, which the file stores as counts."""
    unit = data.time_unit or own_unit
    each, rest = divmod(PER_YEAR[own_unit], PER_YEAR[unit])
    if rest:
        raise _too_fine(name, own_unit, unit)
    start = _EPOCH if unit == "year" != own_unit else 0
    return Clock({count: start + count // each for count in counts}, unit, is_count=unit != "year")


def read_clock(
    name: str, times: Collection[Time], data: DataOptions, others: Collection[Time] = ()
) -> Clock:
    """Reads all the times in one way. `others` get a wave if they can, but have no say in how.

    Among numbers such as 20194, one such as -9 or 2 gets no wave, and is left to the caller.
    """
    if all(isinstance(time, int) for time in times):
        if clock := _short_tax_years(name, times, data, others):
            return clock
        long = sorted(t for t in map(int, times) if t > 9999 and t not in usual_codes())
        if not _are_packed(name, long, data):
            return _plain(name, [*times, *others], data)
        others, times = [*others, *(t for t in times if t not in long)], long
    found = {time: periods.readings(str(time)) for time in sorted(times, key=str)}
    possible = _shared_readings(name, found)
    if periods.NUMBERED in possible:
        waves = {time: ways[periods.NUMBERED].year for time, ways in found.items()}
        return replace(_plain(name, list(waves.values()), data), waves=waves)
    reading = _chosen_reading(name, found, possible, data)
    dates = {time: ways[reading] for time, ways in found.items()}
    own_unit = _OWN_UNITS.get(reading)
    unit = data.time_unit or own_unit or _unit_of_dates(name, dates)
    if own_unit and PER_YEAR[unit] > PER_YEAR[own_unit]:
        raise _too_fine(name, own_unit, unit)
    example = min(dates, key=dates.__getitem__)
    dates |= {t: date for t in others if (date := periods.readings(str(t)).get(reading))}
    waves = {time: _wave(date, unit) for time, date in dates.items()}
    clock = Clock(waves, unit, unit != "year", is_inferred=not (data.time_unit or own_unit))
    if data.time_unit or (len(possible) == 1 and isinstance(example, str)):
        return clock
    message = (
        f"{name} is read as {reading if own_unit else 'dates'}, so {example} is "
        f"{clock.name(waves[example])}, and lags count {unit}s. --time-unit sets another unit."
    )
    return replace(clock, notes=(Note("time-read", message),))


def _short_tax_years(
    name: str, times: Collection[Time], data: DataOptions, others: Collection[Time]
) -> Clock | None:
    """For 9899, 9900 and 0001. It takes three, since 1920 and 2021 are also years."""
    numbers = {time for time in (*times, *others) if isinstance(time, int)}
    waves: dict[Time, int] = {n: year for n in numbers if (year := periods.short_tax_year(n))}
    if len(waves) < 3 or not waves.keys() >= set(times):
        return None
    if data.time_unit not in (None, "year"):
        raise _too_fine(name, "year", data.time_unit)
    example = min(waves, key=waves.__getitem__)
    message = f"{name} is read as {TAX_YEAR}, so {example:04} is {waves[example]}."
    return Clock(waves, "year", notes=(Note("time-read", message),))


def _wave(date: Date, unit: str) -> int:
    if unit == "year":
        return date.year
    return (12 * (date.year - _EPOCH) + date.month - 1) * PER_YEAR[unit] // 12


def _plain(name: str, times: Collection[Time], data: DataOptions) -> Clock:
    """Plain numbers stay as they are, and --time-unit can only say what they count."""
    numbers = sorted({time for time in times if isinstance(time, int)})
    clock, unit = Clock({number: number for number in numbers}, data.time_unit), data.time_unit
    if unit != "year" and (doubt := _like_short_quarters(name, numbers)):
        clock = replace(clock, notes=(doubt,))
    if unit is None or (unit == "year" and Clock().unit_for(numbers) == "year"):
        return clock
    if all(1900 <= number < 2100 for number in numbers):
        raise _too_fine(name, "year", unit)
    step = math.gcd(*(later - earlier for earlier, later in pairwise(numbers)))
    if step >= (4 if unit == "year" else 3) and numbers[0] > 99:
        raise InputError(
            f"{name} holds plain numbers, {step} apart, which could count {unit}s or a shorter "
            "period, as a date that has lost its format does. For the first, leave out "
            f'--time-unit. For the second, divide them: --generate "t = floor({name} / {step})".'
        )
    message = f"{name} holds plain numbers, and no dates, so a step of 1 is taken for one {unit}."
    return replace(clock, notes=(*clock.notes, Note("time-read", message)))


def _like_short_quarters(name: str, numbers: Sequence[int]) -> Note | None:
    """193, 194, 201 could as well be a count with a gap, so they are only pointed out."""
    turns = [(a, b) for a, b in pairwise(numbers) if a % 10 == 4 and b == a + 7]
    if not turns or not all(10 < number < 1000 and 1 <= number % 10 <= 4 for number in numbers):
        return None
    message = (
        f"{name} is read as plain numbers, so {turns[0][0]} and {turns[0][1]} lie 7 apart. If they "
        "are a short year and a quarter, write the year in full, as in 20194."
    )
    return Note("time-read", message)


def _too_fine(name: str, own_unit: str, unit: str) -> InputError:
    return InputError(
        f"{name} counts {own_unit}s, which do not say in which {unit} a row lies. Leave out "
        "--time-unit, or give --time-unit year."
    )


def _are_packed(name: str, numbers: Sequence[int], data: DataOptions) -> bool:
    """Whether sorted numbers are a year and a period side by side, and no count, as of days."""
    years = [int(str(number)[:4]) for number in numbers]
    if not numbers or not all(1900 <= year < 2100 for year in years):
        return False
    short = numbers[-1] < 100_000
    if short and any(later - earlier > 5 for earlier, later in pairwise(years)):
        return False
    shared = set.intersection(*(set(periods.readings(str(number))) for number in numbers))
    # 20195 is May only beside a month such as 201910, or if the user says so.
    if shared and not (short and shared == {MONTH} and data.time_unit is None):
        return True
    steps = [(b - a, x != y) for (a, x), (b, y) in pairwise(zip(numbers, years, strict=True))]
    if (1, False) in steps and any(step > 1 and is_new_year for step, is_new_year in steps):
        raise InputError(
            f"{name} runs from {numbers[0]} to {numbers[-1]}, which could be a plain count, or a "
            "year and a period side by side, but not a quarter. For months give --time-unit "
            "month. Otherwise number the waves with --generate, in long data."
        )
    return False


def _shared_readings(name: str, found: Mapping[Time, Mapping[str, Date]]) -> list[str]:
    """The readings that fit every time."""
    for time, ways in found.items():
        if not ways:
            raise InputError(
                f"{name} holds {time!r}, which is no year, period or date. Write times as 2001, "
                "2001-02, 2019Q4, 2019-12 or 2019-12-31. If it means missing, give "
                f"{na_option(name, time)}."
            )
    first, *rest = found
    possible = list(found[first])
    for time in rest:
        if not (possible := [reading for reading in possible if reading in found[time]]):
            raise InputError(
                f"{name} holds both {first!r} and {time!r}, and no one reading fits all its "
                "values. Write every time in the same way, or declare a code in --na-values."
            )
    return possible


def _chosen_reading(
    name: str, found: Mapping[Time, Mapping[str, Date]], possible: list[str], data: DataOptions
) -> str:
    if DAY_FIRST in possible or MONTH_FIRST in possible:
        if TAX_YEAR not in possible:
            return _order_of_dates(name, found, possible, data)
        possible = [TAX_YEAR]
    if data.time_unit is not None:
        own = [reading for reading in possible if _OWN_UNITS[reading] == data.time_unit]
        return own[0] if own else possible[-1]
    # 2001-02, 2002-03, 2003-04 are months only by a remarkable coincidence.
    if len(possible) == 1 or TAX_YEAR in possible:
        return possible[0]
    dates = [ways[MONTH] for ways in found.values()]
    parts, several_years = {date.month for date in dates}, len({date.year for date in dates}) > 1
    last = list(found)[-1]
    if isinstance(last, int) and last < 100_000:
        if parts != {1, 2} or not several_years:
            return QUARTER
        raise InputError(
            f"{name} is a year followed by 1 or 2, as in {last}, which could be a half-year or a "
            f"quarter. For quarters give --time-unit quarter. For half-years, in long data, give "
            f'--generate "t = 2 * floor({name} / 10) + mod({name}, 10)" --time t.'
        )
    if len(parts) == 1 or (isinstance(last, int) and not several_years):
        return MONTH
    raise InputError(
        f"{name} holds values such as {last}, which could be {QUARTER} or {MONTH}. Give "
        "--time-unit quarter or --time-unit month."
    )


def _order_of_dates(
    name: str, found: Mapping[Time, Mapping[str, Date]], possible: list[str], data: DataOptions
) -> str:
    if data.date_order is not None:
        reading = DAY_FIRST if data.date_order == "dmy" else MONTH_FIRST
        if misfits := [time for time, ways in found.items() if reading not in ways]:
            raise InputError(
                f"--date-order {data.date_order} does not fit {misfits[0]} in {name}. Leave it out."
            )
        return reading
    if len(possible) == 1:
        return possible[0]
    # The order does not matter where only the year does.
    is_yearly = all(len({ways[each].month for ways in found.values()}) == 1 for each in possible)
    unit = data.time_unit or ("year" if is_yearly else "month")
    for time, ways in found.items():
        if _wave(ways[DAY_FIRST], unit) != _wave(ways[MONTH_FIRST], unit):
            first, second = ("{}-{:02}-{:02}".format(*ways[each]) for each in possible)
            raise InputError(
                f"{name} holds {time}, which could be {first}, with the day first, or {second}, "
                "with the month first. Give --date-order dmy or --date-order mdy."
            )
    return DAY_FIRST


def _unit_of_dates(name: str, dates: Mapping[Time, Date]) -> str:
    """The longest period that dates on a regular calendar keep to."""
    distinct = sorted(set(dates.values()))
    months = {(date.year, date.month) for date in distinct}
    if len({month for _, month in months}) == 1:
        return "year"
    if len(months) == len(distinct) > len({year for year, _ in months}):
        return "quarter" if len({month % 3 for _, month in months}) == 1 else "month"
    raise InputError(
        f"The dates in {name} keep to no regular calendar, so its waves could be years, or "
        "quarters or months. Give --time-unit year, --time-unit quarter or --time-unit month."
    )
