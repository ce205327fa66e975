"""The terms of a regression, and Stata's notation for them: i.educ c.exper##c.exper.

Only residuals are wanted, and they depend on what the terms span and not on which level is the
base. So a factor keeps all of its levels, and ib2.educ is i.educ.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from gmmcovearn_cli.data.expressions.syntax import MAX_NESTING, NAME
from gmmcovearn_cli.messages import InputError
from gmmcovearn_cli.options.data import MAX_REGRESSORS

# Stands for People.experience. No column that a user can type has this name.
EXPERIENCE = "(experience)"

_PREFIX = r"(?:c|i|i?b(?:n|[0-9]+|\((?:first|last|freq|\#?[0-9]+)\))|i?[0-9]{1,9})\."
_TOKEN = rf"{_PREFIX}|{NAME}(?:\.\w+)*|\#\#|\S"


@dataclass(frozen=True)
class Regressor:
    """A number, a factor, or the indicator of one `level`. A bare name is a factor if text."""

    name: str
    kind: Literal["number", "factor", "level", "bare"] = "number"
    level: int = 0


# The product of its regressors. The empty term is the constant.
Term = tuple[Regressor, ...]


def polynomial(degree: int, name: str = EXPERIENCE) -> list[Term]:
    """The powers of a variable, from the first up to `degree`."""
    return [(Regressor(name),) * power for power in range(1, degree + 1)]


def parse_terms(text: str) -> list[Term]:
    """The distinct terms of --covariates, with interactions written out."""
    return _TermParser(text).parse()


def variables_of(terms: Iterable[Term]) -> list[str]:
    """The names that the terms use, each once."""
    return list(dict.fromkeys(regressor.name for term in terms for regressor in term))


def factors_of(terms: Sequence[Term]) -> dict[str, bool]:
    """The variables that may be text, and whether that is left for their contents to decide."""
    kinds = {
        name: {regressor.kind for term in terms for regressor in term if regressor.name == name}
        for name in variables_of(terms)
    }
    return {name: "bare" in used for name, used in kinds.items() if used <= {"factor", "bare"}}


def canonical(term: Iterable[Regressor]) -> Term:
    """One order for a product, in which a factor times itself is that factor."""
    regressors = list(term)
    numbers = [regressor for regressor in regressors if regressor.kind == "number"]
    others = {regressor for regressor in regressors if regressor.kind != "number"}
    return tuple(sorted([*numbers, *others], key=lambda r: (r.name, r.kind, r.level)))


class _TermParser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = re.findall(_TOKEN, text)[::-1]
        self._depth = 0

    def parse(self) -> list[Term]:
        terms = self._list()
        if self._tokens:
            raise self._error("A closing bracket has no opening one.")
        return terms

    def _list(self) -> list[Term]:
        terms = self._product()
        while self._tokens and self._tokens[-1] != ")":
            self._accept(",")
            terms = self._distinct(terms + self._product())
        return terms

    def _product(self) -> list[Term]:
        terms = self._item()
        while operator := self._accept("#", "##"):
            # Inside an interaction, Stata takes a bare name for a factor.
            left, right = (_prefixed(side, "i.") for side in (terms, self._item()))
            products = [canonical(first + second) for first in left for second in right]
            terms = self._distinct(left + right + products if operator == "##" else products)
        return terms

    def _item(self) -> list[Term]:
        prefix = self._take_if(lambda token: re.fullmatch(_PREFIX, token))
        if self._accept("("):
            self._depth += 1
            if self._depth > MAX_NESTING:
                raise self._error(f"Its brackets are nested more than {MAX_NESTING} deep.")
            terms = self._list()
            self._depth -= 1
            if not self._accept(")"):
                raise self._error("A bracket is never closed.")
        elif name := self._take_if(lambda token: re.match(NAME, token)):
            if re.match(r"[LFDS]\d*\.", name):
                raise self._error(f"Time-series operators, as in {name}, are not supported.")
            terms = [(Regressor(name, "bare"),)]
        else:
            raise self._error(self._no_name())
        return terms if prefix is None else _prefixed(terms, prefix)

    def _no_name(self) -> str:
        if not self._tokens:
            return "It ends where a column's name should come."
        token = self._tokens[-1]
        advice = {
            "*": "Name each column, and write interactions with # or ##.",
            "^": "Write a square as c.x#c.x.",
            "+": "Separate the terms with spaces.",
            "-": "Name each column of a range.",
        }.get(token, 'Write terms as in "i.educ c.exper##c.exper".')
        return f"Found {token} where a column's name should come. {advice}"

    def _distinct(self, terms: list[Term]) -> list[Term]:
        terms = list(dict.fromkeys(terms))
        if len(terms) > MAX_REGRESSORS:
            raise self._error(f"It has more than {MAX_REGRESSORS} terms, which is the limit.")
        return terms

    def _accept(self, *symbols: str) -> str | None:
        return self._take_if(lambda token: token in symbols)

    def _take_if(self, fits: Callable[[str], object]) -> str | None:
        return str(self._tokens.pop()) if self._tokens and fits(self._tokens[-1]) else None

    def _error(self, problem: str) -> InputError:
        return InputError(f"Cannot use --covariates '{self._text[:200]}'. {problem}")


def _prefixed(terms: list[Term], prefix: str) -> list[Term]:
    """The terms with their bare names read as `prefix` says."""

    def read(regressor: Regressor) -> Regressor:
        if regressor.kind != "bare":
            return regressor
        if level := re.fullmatch(r"i?([0-9]+)\.", prefix):
            return replace(regressor, kind="level", level=int(level[1]))
        return replace(regressor, kind="number" if prefix == "c." else "factor")

    return [canonical(map(read, term)) for term in terms]
