"""Parsing an expression into postfix order, which needs no recursion to check, run or pickle."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from gmmcovearn_cli.messages import InputError
from gmmcovearn_cli.records import record

MAX_NESTING = 40
# With @ it is a stub, such as r@earn.
NAME = r"(?:[^\W\d]|@)[\w@]*"
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

# Compiled on first use, since most commands have no expression.
_TOKEN = rf"""(?x)(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))
    |(?P<missing>\.[a-z]?(?![\w.]))
    |(?P<text>`".*?"'|"[^"]*"|'[^']*')
    |(?P<name>{NAME}(?:\.\w+)*)
    |(?P<symbol>[=!~<>]=|&&|\|\||[-+*/^&|!~<>(),=])"""
_SPELLINGS = {"~=": "!=", "~": "!"}
_MISTAKES = {
    "=": "Write == to compare.",
    "&&": "Write & for 'and'.",
    "||": "Write | for 'or'.",
    "and": "Write & for 'and'.",
    "or": "Write | for 'or'.",
    "in": "Write inlist(x, 1, 2) for a list of values.",
    "`": "Replace Stata's macros with their contents.",
    "$": "Replace Stata's macros with their contents.",
    '"': "The quotation mark is never closed.",
    "'": "The quotation mark is never closed.",
    "[": "Subscripts are not supported: an expression sees one row at a time.",
}


@record
class Constant:
    """A number, a missing value or a quoted text."""

    value: float | str
    # One of .a to .z, which readers do not tell from the plain missing value.
    extended_missing: bool = False


@dataclass(frozen=True)
class ColumnName:
    """A column that an expression names, to be read as text or as numbers."""

    name: str
    is_text: bool = False


@dataclass(frozen=True)
class Apply:
    """An operator or function, applied to the `arity` values before it."""

    name: str
    arity: int


Instruction = Constant | ColumnName | Apply


@record
class Expression:
    """What was typed for an option, and the steps that compute it, operands first."""

    option: str
    text: str
    program: tuple[Instruction, ...] = ()

    @property
    def variables(self) -> list[ColumnName]:
        return [item for item in self.program if isinstance(item, ColumnName)]

    def error(self, problem: str) -> InputError:
        """An error that quotes the expression."""
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"Cannot use {self.option} '{shown}'. {problem}")


def parse_expression(text: str, option: str) -> Expression:
    """Check an expression's syntax. Its names are looked up later."""
    return Expression(option, text, _ExpressionParser(Expression(option, text)).parse())


@record
class _Token:
    kind: str
    text: str
    start: int


class _ExpressionParser:
    """One method a level of Stata's precedence, from the loosest to the tightest."""

    def __init__(self, source: Expression) -> None:
        self._source = source
        self._program: list[Instruction] = []
        self._depth = 0
        self._token = self._scan(0)

    def parse(self) -> tuple[Instruction, ...]:
        self._either()
        if self._token.text == ")":
            raise self._unexpected("It closes no bracket.")
        if self._token.kind != "end":
            raise self._unexpected("An operator should come before it.")
        return tuple(self._program)

    def _either(self) -> None:
        self._chain(("|",), self._both)

    def _both(self) -> None:
        self._chain(("&",), self._comparison)

    def _comparison(self) -> None:
        self._sum()
        if operator := self._accept(*COMPARISONS):
            self._sum()
            self._program.append(Apply(operator, 2))
            if self._accept(*COMPARISONS):
                raise self._source.error(
                    "In a chain such as 1 < x < 5, Stata compares 5 with the 0 or 1 of the first "
                    "test. Write inrange(x, 1, 5), join the tests with &, or add brackets."
                )

    def _sum(self) -> None:
        self._chain(("+", "-"), self._product)

    def _product(self) -> None:
        self._chain(("*", "/"), lambda: self._signed(self._power))

    def _signed(self, operand: Callable[[], None]) -> None:
        negative = False
        while sign := self._accept("-", "+"):
            negative ^= sign == "-"
        operand()
        if negative:
            self._program.append(Apply("negate", 1))

    def _power(self) -> None:
        self._negation()
        while self._accept("^"):
            self._signed(self._negation)
            self._program.append(Apply("^", 2))

    def _negation(self) -> None:
        if self._accept("!"):
            self._nested(lambda: self._signed(self._negation))
            self._program.append(Apply("!", 1))
        elif self._accept("("):
            self._nested(self._either)
            self._close()
        else:
            self._operand()

    def _operand(self) -> None:
        token = self._token
        if token.kind in ("symbol", "end"):
            raise self._unexpected("A column, a number or a bracket should come here.")
        self._advance()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._source.error(f"The number {token.text} is too large.")
            self._program.append(Constant(float(token.text)))
        elif token.kind == "missing":
            self._program.append(Constant(math.nan, extended_missing=token.text != "."))
        elif token.kind == "text":
            quotes = 2 if token.text.startswith("`") else 1
            self._program.append(Constant(token.text[quotes:-quotes]))
        elif self._accept("("):
            arity = 0
            while not arity or self._accept(","):
                self._nested(self._either)
                arity += 1
            self._close()
            self._program.append(Apply(token.text + "()", arity))
        elif token.text in ("_n", "_N"):
            raise self._source.error(f"{token.text} is not supported. Select by a column instead.")
        else:
            self._program.append(ColumnName(token.text))

    def _chain(self, operators: tuple[str, ...], operand: Callable[[], None]) -> None:
        operand()
        while operator := self._accept(*operators):
            operand()
            self._program.append(Apply(operator, 2))

    def _nested(self, inner: Callable[[], None]) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self._source.error(
                f"It is nested more than {MAX_NESTING} deep. Split it up with --generate."
            )
        inner()
        self._depth -= 1

    def _close(self) -> None:
        if not self._accept(")"):
            raise self._unexpected("A closing bracket should come here.")

    def _accept(self, *symbols: str) -> str | None:
        symbol = _SPELLINGS.get(self._token.text, self._token.text)
        if self._token.kind != "symbol" or symbol not in symbols:
            return None
        self._advance()
        return symbol

    def _advance(self) -> None:
        self._token = self._scan(self._token.start + len(self._token.text))

    def _scan(self, start: int) -> _Token:
        text = self._source.text
        while start < len(text) and text[start].isspace():
            start += 1
        if start == len(text):
            return _Token("end", "", start)
        match = re.compile(_TOKEN).match(text, start)
        if match is None:
            word = re.match(r"[\w.]+|.", text[start:])
            self._token = _Token("unknown", word[0] if word else "", start)
            raise self._unexpected("It is not part of Stata's expressions.")
        return _Token(str(match.lastgroup), match[0], start)

    def _unexpected(self, advice: str) -> InputError:
        token = self._token
        if token.kind == "end":
            return self._source.error(f"It ends too early. {advice}")
        advice = _MISTAKES.get(token.text, advice)
        return self._source.error(
            f"Unexpected {token.text} at character {token.start + 1}. {advice}"
        )
