"""The columns of a stub in wide data: y1994, y_1994 or Y94 for y; r1earn for r@earn."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from string import ascii_lowercase

from gmmcovearn_cli.messages import InputError
from gmmcovearn_cli.records import record

_STUB = re.compile(r"(.*?[^\d_. ])[_. ]?\d+", re.ASCII)
# Where a wave could stand in a name: any number, or a letter that begins, ends or stands alone.
_MARK = re.compile(r"[0-9]+|^[a-z]|[a-z]$|(?<=[_. ])[a-z](?=[_. ])", re.IGNORECASE | re.ASCII)


def wave_number(mark: str) -> int:
    """The wave that digits or a letter stand for, with a as 1."""
    return int(mark) if mark.isdigit() else ascii_lowercase.index(mark.lower()) + 1


@dataclass(frozen=True)
class YearColumn:
    """A column of a stub. In y_1994 the separator is _, and the wave's mark is 1994."""

    name: str
    separator: str
    mark: str
    # Where the mark begins in the name.
    start: int


@record
class Stub:
    """For each number, the columns that could be its year: one, unless the file is ambiguous."""

    name: str
    candidates: dict[int, list[YearColumn]]
    # Columns that fit the stub but are marked unlike the rest, such as y2 beside y03 and y04.
    odd: tuple[str, ...] = ()

    @classmethod
    def among(cls, name: str, columns: Iterable[str]) -> "Stub":
        """The stub's columns among those of a file."""
        columns = list(columns)
        before, after = name, ""
        spellings = _spellings(columns, name, "[_. ]?", "[0-9]{1,9}", "")
        if not spellings and "@" in name:
            before, _, after = name.partition("@")
            spellings = _spellings(columns, before, "" if after else "[_. ]?", "[0-9]{1,9}", after)
            letters = _spellings(columns, before, "", "(?a:[a-z])", after)
            if len(letters) > len(spellings):
                # After z, the SOEP goes on with ba and bb, which have no agreed numbers.
                to_z = any(column.mark in "zZ" for column in letters)
                later = _spellings(columns, before, "", "[a-z]{2}", after) if to_z else []
                return cls._of(name, before, after, letters, spellings + later)
        else:
            letters = []
        padded = [len(c.mark) for c in spellings if c.mark != str(int(c.mark))]
        short = [c for c in spellings if len(c.mark) < min(padded, default=0)]
        # The majority decides: beside y1, y2 and y3, it is y01 that does not belong.
        odd = short if 2 * len(short) < len(spellings) else []
        return cls._of(name, before, after, [c for c in spellings if c not in odd], odd + letters)

    @classmethod
    def _of(
        cls, name: str, before: str, after: str, own: list[YearColumn], odd: list[YearColumn]
    ) -> "Stub":
        def distance(column: YearColumn) -> tuple[bool, bool]:
            as_typed = column.name.startswith(before) and column.name.endswith(after)
            return not as_typed, bool(column.separator)

        matches = defaultdict(list)
        for column in own:
            matches[wave_number(column.mark)].append(column)
        # As in Stata, the name as typed is the one meant; other spellings are a fallback.
        nearest = {
            number: [c for c in found if distance(c) == min(map(distance, found))]
            for number, found in sorted(matches.items())
        }
        return cls(name, nearest, tuple(column.name for column in odd))

    @property
    def columns(self) -> list[YearColumn]:
        return [found[0] for found in self.candidates.values()]

    def column(self, number: int) -> YearColumn:
        """The column of a year. It is an error if two could be."""
        first, *others = self.candidates[number]
        if others:
            raise InputError(
                f"The columns {first.name} and {others[0].name} are both year {number} of "
                f"{self.name}. Rename the one that is something else."
            )
        return first

    def number_for(self, year: int) -> int | None:
        """The number that this stub gives a year, which it may write with or without century."""
        forms = [year, year + 1900, year + 2000] if 10 <= year < 100 else [year]
        if 1900 <= year < 2100 and not self.is_lettered and (self.may_wrap or year % 100 >= 10):
            forms.append(year % 100)
        return next((form for form in forms if form in self.candidates), None)

    def spelled(self, number: int) -> str:
        """The name that a year's column has, or would have by the pattern of the others."""
        if number in self.candidates:
            return self.candidates[number][0].name
        last = self.columns[-1]
        mark = str(number).zfill(min(len(column.mark) for column in self.columns))
        if self.is_lettered and 1 <= number <= 26:
            mark = chr(ord(last.mark) - wave_number(last.mark) + number)
        return last.name[: last.start] + mark + last.name[last.start + len(last.mark) :]

    @property
    def is_lettered(self) -> bool:
        return any(column.mark.isalpha() for column in self.columns)

    @property
    def has_wave_one(self) -> bool:
        return any(column.mark == "1" for column in self.candidates.get(1, ()))

    @property
    def may_wrap(self) -> bool:
        """y99 y01 and y99 y0 cross a century; y2 beside y99 is something else."""
        return all(len(column.mark) == 2 for column in self.columns) or 0 in self.candidates


def _spellings(
    columns: list[str], before: str, separator: str, mark: str, after: str
) -> list[YearColumn]:
    middle = re.compile(f"({separator})({mark})", re.IGNORECASE)
    ends = before.casefold(), after.casefold()
    found = []
    for name in columns:
        end = len(name) - len(after)
        match = middle.fullmatch(name, len(before), max(end, 0))
        if match and (name[: len(before)].casefold(), name[end:].casefold()) == ends:
            found.append(YearColumn(name, match[1], match[2], match.start(2)))
    return found


def stubs_among(columns: Iterable[str]) -> list[str]:
    """The names that stand before a year in at least two columns."""
    counts: dict[str, int] = {}
    for column in columns:
        if match := _STUB.fullmatch(column):
            counts[match[1]] = counts.get(match[1], 0) + 1
    return [name for name, count in counts.items() if count > 1]


def at_forms(column: str) -> dict[str, str]:
    """Each stub with @ that a column could belong to, and the mark of its wave there."""
    return {f"{column[: m.start()]}@{column[m.end() :]}": m[0] for m in _MARK.finditer(column)}


def at_advice(name: str, columns: Iterable[str]) -> str:
    """A sentence that offers the stub with @ that `name` was probably meant as, if there is one."""
    members: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for column in columns:
        for form, mark in at_forms(column).items():
            members[form][mark.lower()] = column

    def bare(text: str) -> str:
        return re.sub(r"[\W_]", "", text).casefold()

    def is_series(form: str, marks: Iterable[str]) -> bool:
        if sum(mark.isdigit() for mark in marks) > 1:
            return not form.endswith("@")
        # hwage and lwage are two variables, but apay, bpay and cpay are three waves.
        letters = "".join(sorted(mark for mark in marks if mark.isalpha()))
        length = 2 if re.search(r"[_. ]@|@[_. ]", form) else 3
        return any(ascii_lowercase[at : at + length] in letters for at in range(27 - length))

    forms = [
        form
        for form, found in members.items()
        if (bare(name) in bare(form) or bare(name) in map(bare, found.values()))
        and is_series(form, found)
    ]
    if not forms:
        return ""
    best = min(forms, key=lambda form: (len(form), -len(members[form])))
    first, second, *_ = members[best].values()
    return f"For {first}, {second} and so on, write @ where the wave stands: {best}"
