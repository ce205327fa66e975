"""The columns that options can name: the table's own, and those that --generate makes."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from gmmcovearn_cli.data.encoded import Decoder, is_amount
from gmmcovearn_cli.data.expressions.kinds import with_kinds
from gmmcovearn_cli.data.expressions.syntax import (
    NAME,
    ColumnName,
    Constant,
    Expression,
    parse_expression,
)
from gmmcovearn_cli.data.labels import is_text, label_of
from gmmcovearn_cli.data.na_values import among_numbers, parse_codes
from gmmcovearn_cli.data.people import Label
from gmmcovearn_cli.data.stubs import Stub, YearColumn, at_advice, stubs_among
from gmmcovearn_cli.data.waves import year_ranges
from gmmcovearn_cli.messages import InputError, Note, listing, near_names
from gmmcovearn_cli.options.data import DataOptions
from gmmcovearn_cli.tables.base import Request, Table, TimeUnit

_DEFINITION = rf"(?s)\s*(?:(?:byte|int|long|float|double)\s+)?({NAME})\s*=(?!=)(.*)"
_NUMERAL = re.compile(r"[+-]?[\d.,]*\d[\d.,]*(?:[eE][+-]?\d+)?")
_PLAIN_NUMBER = re.compile(r"[+-]?\d*[.,]?\d*(?:[eE][+-]?\d+)?|\D*")

Codes = tuple[str, ...]


class Columns:
    """Resolves the names that a user typed, and holds the formulas and the condition."""

    def __init__(self, table: Table, data: DataOptions) -> None:
        data.check_together()
        self.table = table
        self.is_wide = data.id is None and data.time is None
        self._time = self.table.find(data.time) if data.time and table.has(data.time) else None
        self.notes: list[Note] = []
        # Generated columns, each after those that it uses.
        self.formulas: dict[str, Expression] = {}
        # The name that the user typed for a column, such as its stub, for notes to repeat.
        self.typed_as: dict[str, str] = {}
        self._gives_text: dict[str, bool] = {}
        # "exper2 = exper^2" makes a column exper281, which must not pass for year 281 of exper.
        self._generated_stubs: dict[str, Stub] = {}
        # One group's extract of a file brings the whole file's, so that all groups read alike.
        self.first_texts: dict[str, list[str] | None] = dict(getattr(table, "first_texts", {}))
        self._na_values, self._own_na_values = self._missing_codes(data)
        self._value_names: dict[str, dict[Label, str]] = {}
        self.decoders: dict[str, Decoder] = {}
        for name in re.findall(r"[^,]+", ",".join(data.decode)):
            self._decode(name.strip())
        for definition in data.generate:
            self._generate(definition)
        self.condition = None if data.if_ is None else self._condition(data.if_)

    @property
    def names(self) -> list[str]:
        return [*self.table.columns, *self.formulas]

    def get(self, name: str) -> str | None:
        """The exact name of a column, which the user may have typed in another letter case."""
        if name in self.formulas:
            return name
        if name in self.table.columns:
            return self.table.find(name)
        for generated in self.formulas:
            if generated.casefold() == name.casefold():
                return generated
        return self.table.find(name) if self.table.has(name) else None

    def find(self, name: str, purpose: str) -> str:
        """As `get`, but a missing column is an error that says what it was needed for."""
        if (column := self.get(name)) is not None:
            return column
        stub = self.stub(name)
        if self.is_wide and stub.candidates:
            choose = ", or choose among them with --pweight-from" if purpose == "--pweight" else ""
            raise InputError(
                f"{purpose} needs one value for each person, and {name} has a column for each "
                f"year. Name one of them, such as {stub.spelled(min(stub.candidates))}{choose}."
            )
        raise self.unknown(name, purpose)

    def unknown(self, name: str, purpose: str) -> InputError:
        """The error for a name that is no column, with the nearest that are."""
        choices = [*(stubs_among(self.names) if self.is_wide else ()), *self.names]
        advice = (self.is_wide and at_advice(name, self.names)) or near_names(name, choices)
        return InputError(
            f"{self.table.name} has no column {name}, which {purpose} needs. {advice}"
        )

    def stub(self, name: str) -> Stub:
        """The columns, one for each year, that a name stands for in wide data."""
        generated = self._generated_stubs.values()
        if name in self._generated_stubs:
            return self._generated_stubs[name]
        taken = {column.name for stub in generated for column in stub.columns}
        stub = Stub.among(name, (column for column in self.names if column not in taken))
        if stub.candidates:
            return stub
        return next((s for s in generated if s.name.casefold() == name.casefold()), stub)

    def value_names(self, column: str) -> dict[Label, str]:
        """The text that the file attaches to a column's codes. A generated column has none."""
        if column in self.formulas or column in self.decoders:
            return {}
        if column not in self._value_names:
            labels = self.table.value_labels(column)
            self._value_names[column] = {label_of(code): text for code, text in labels.items()}
        return self._value_names[column]

    def time_unit(self, column: str) -> TimeUnit | None:
        """What a column counts, if its type says that it is a date or a period."""
        return None if column in self.formulas else self.table.time_unit(column)

    def request(self, numbers: tuple[str, ...] = (), labels: tuple[str, ...] = ()) -> Request:
        """What to ask of the table for these columns, with their codes for missing."""
        own = {c: among_numbers(self._codes(c)) for c in numbers if c not in labels}
        # The codes for missing of a decoded column apply to its amounts instead.
        own = self._own_na_values | own | dict.fromkeys(self.decoders, ())
        return Request(numbers, labels, self._na_values, own)

    def _codes(self, column: str) -> Codes:
        return self._own_na_values.get(column, self._na_values)

    def _stored(self, name: str, purpose: str) -> list[str]:
        """The file's columns that a name stands for: its own, those of a stub, or both."""
        column = self.get(name)
        by_year = [each.name for each in self.stub(name).columns] if self.is_wide else []
        if column is None and not by_year:
            raise self.unknown(name, purpose)
        # Beside the column wage, a lone wage2 is its square.
        return by_year if column is None else [column, *(by_year if by_year[1:] else ())]

    def _missing_codes(self, data: DataOptions) -> tuple[Codes, dict[str, Codes]]:
        """The codes of every column, and those of the columns that differ."""
        general, by_name = parse_codes(data.na_values)
        # Person 99 and year 99 are real, where 99 is the code for missing earnings.
        of_keys = tuple(code for code in general if not code[0].isdigit())
        keys = [*id_names(data.id or "", self.table.has), data.time]
        own = {key: of_keys for name in keys if name and (key := self.get(name))}
        for name, code in by_name:
            own |= {c: (*own.get(c, general), code) for c in self._stored(name, "--na-values")}
        return general, own

    def _decode(self, name: str) -> None:
        """In wide data, only some years may have been encoded."""
        columns = self._stored(name, "--decode")
        for column in columns:
            labels = self.value_names(column)
            if sum(map(is_amount, labels.values())) > len(labels) / 2:
                codes = among_numbers(self._codes(column))
                self.decoders[column] = Decoder.of(column, labels, codes)
        if self.decoders.keys().isdisjoint(columns):
            raise InputError(
                f"--decode needs value labels that are numbers, and {name} has no such labels in "
                f"{self.table.name}. Leave it out."
            )

    def holds_dates(self, column: str) -> bool:
        """Whether a column of times must be read as text, as 2019Q4 or a date must."""
        if column in self.formulas:
            return self._gives_text[column]
        if self.time_unit(column) == "day":
            return True
        return not all(map(_PLAIN_NUMBER.fullmatch, self._first_texts(column) or ()))

    def holds_text(self, column: str, *, at_all: bool = False) -> bool:
        """Whether a column is mostly words, or `at_all`, has any. Its first values decide."""
        if column in self.formulas:
            return self._gives_text[column]
        texts = self._first_texts(column) or []
        words = sum(not _NUMERAL.fullmatch(text) for text in texts)
        return words > (0 if at_all else len(texts) / 2)

    def _first_texts(self, column: str) -> list[str] | None:
        """Distinct values from the top of a column; None for a numeric type."""
        if column not in self.first_texts:
            self.first_texts[column] = self._look_at(column)
        return self.first_texts[column]

    def _look_at(self, column: str) -> list[str] | None:
        for part in self.table.parts(self.request(labels=(column,))):
            for batch in part():
                array = batch.labels[column]
                if not is_text(array):
                    return None
                values = [value for value in array.unique()[:1000].to_pylist() if value]
                if values:
                    return values
        return []

    def _condition(self, text: str) -> Expression:
        parsed = parse_expression(text, "--if")
        names = [self.find(variable.name, "--if") for variable in parsed.variables]
        condition, gives_text = self._checked(_renamed(parsed, names))
        last = condition.program[-1]
        if gives_text and isinstance(last, ColumnName) and last.name not in self.formulas:
            # R and pandas write a yes-or-no column as the words TRUE and FALSE.
            texts = self._first_texts(last.name)
            if texts and all(text.casefold() in ("true", "false") for text in texts):
                return replace(condition, program=(replace(last, is_text=False),))
        if gives_text:
            raise parsed.error("It gives text. Compare that with something, using ==.")
        return condition

    def _generate(self, definition: str) -> None:
        name, parsed = parse_definition(definition)
        columns: dict[str, str] = {}
        stubs: dict[str, Stub] = {}
        for variable in parsed.variables:
            if (column := self.get(variable.name)) is not None:
                columns[variable.name] = column
            elif self.is_wide and (stub := self.stub(variable.name)).candidates:
                stubs[variable.name] = stub
            else:
                raise self.unknown(variable.name, "--generate")
        if stubs:
            self._generate_by_year(name, parsed, columns, stubs)
        else:
            names = [columns[variable.name] for variable in parsed.variables]
            self._define(name, *self._checked(_renamed(parsed, names)))

    def _generate_by_year(
        self, name: str, parsed: Expression, columns: Mapping[str, str], stubs: Mapping[str, Stub]
    ) -> None:
        leader = max(stubs.values(), key=lambda stub: max(stub.candidates) >= 1000)
        made: dict[int, list[YearColumn]] = {}
        checked = None
        for year in leader.candidates:
            sources = {
                typed: stub.column(number).name
                for typed, stub in stubs.items()
                if (number := stub.number_for(year)) is not None
            }
            if len(sources) < len(stubs):
                continue
            self.typed_as |= {column: typed for typed, column in sources.items()}
            names = [{**columns, **sources}[variable.name] for variable in parsed.variables]
            # What is text in the first year is text in all, which spares a look at each column.
            checked = checked or self._checked(_renamed(parsed, names))
            mark = str(year) if leader.is_lettered else leader.column(year).mark
            made[year] = [YearColumn(name + mark, "", mark, len(name))]
            self._define(name + mark, _renamed(checked[0], names), checked[1])
        if not made:
            raise parsed.error(f"{listing(stubs)} have no year in common.")
        if any(len(stub.candidates) > len(made) for stub in stubs.values()):
            message = (
                f"--generate makes {name} only for {year_ranges(list(made))}, the years that "
                f"{listing(stubs)} all have."
            )
            self.notes.append(Note("years-absent", message))
        self._generated_stubs[name] = Stub(name, made)

    def _define(self, name: str, formula: Expression, gives_text: bool) -> None:
        if name in self.formulas or name in self.table.columns:
            raise InputError(f"--generate cannot make {name}, which exists. Choose a new name.")
        self.formulas[name] = formula
        self._gives_text[name] = gives_text

    def _checked(self, expression: Expression) -> tuple[Expression, bool]:
        expression, gives_text = with_kinds(expression, self._gives_text, self.holds_text)
        for variable in expression.variables:
            if (
                not variable.is_text
                and variable.name == self._time
                and self.holds_dates(self._time)
            ):
                raise expression.error(
                    f"{self._time} holds dates or periods, which an expression sees as text. "
                    "Choose waves with --years, or take the year out of the text, as in "
                    f"real(substr({self._time}, 1, 4))."
                )
            from_file = variable.name not in self.formulas
            if variable.is_text and from_file and self._first_texts(variable.name) is None:
                labels = self.table.value_labels(variable.name)
                codes = listing(f"{code:g} for {text}" for code, text in labels.items())
                advice = f"Use its codes: {codes}." if labels else "Compare it with a number."
                raise expression.error(f"{variable.name} holds numbers, not text. {advice}")
        if any(isinstance(item, Constant) and item.extended_missing for item in expression.program):
            message = (
                "The missing values .a to .z are all read as the plain one, so "
                f"{expression.option} does not tell them apart as Stata does."
            )
            self.notes.append(Note("extended-missing", message))
        return expression, gives_text


def id_names(text: str, is_column: Callable[[str], bool]) -> list[str]:
    """The names in --id, which commas or spaces separate unless a column's own name has them."""
    parts = [text] if is_column(text) else [part.strip() for part in text.split(",")]
    return [name for part in parts for name in ([part] if is_column(part) else part.split())]


def parse_definition(definition: str) -> tuple[str, Expression]:
    """The name and the expression of one --generate."""
    match = re.fullmatch(_DEFINITION, definition)
    if match is None:
        raise InputError(
            f"Cannot use --generate '{definition}'. Write a name, = and an expression, as in "
            '"lnearn = lnhr + lnwg".'
        )
    return match[1], parse_expression(match[2].strip(), "--generate")


def _renamed(expression: Expression, columns: Iterable[str]) -> Expression:
    """The expression with these columns, in order, in place of those that it names."""
    names = iter(columns)
    program = (
        replace(item, name=next(names)) if isinstance(item, ColumnName) else item
        for item in expression.program
    )
    return replace(expression, program=tuple(program))
