"""Stata's operators and functions, on arrays. Missing is NaN in numbers, and "" in text."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmmcovearn_cli.arrays import Floats

Array = NDArray[Any]
NUMBER, TEXT = "n", "t"
# All the ALIKE arguments of a call are numbers, or all are text; an EITHER may be what it likes.
ALIKE, EITHER = "a", "e"
MANY = 10_000


@dataclass(frozen=True)
class Function:
    """`takes` has a kind for each argument, and its last one stands for any further ones."""

    compute: Callable[..., Any]
    takes: str = NUMBER
    gives: str = NUMBER
    fewest: int = 1
    most: int = 1


def is_missing(values: Array) -> Array:
    missing: Array = values == "" if values.dtype == object else np.isnan(values)
    return missing


def _ranked(values: Array) -> Array:
    """Missing is larger than any number, and equal to itself."""
    return values if values.dtype == object else np.where(np.isnan(values), np.inf, values)


def _comparison(compare: Callable[[Any, Any], Any]) -> Function:
    return Function(lambda a, b: compare(_ranked(a), _ranked(b)), ALIKE, NUMBER, 2, 2)


def _binary(compute: Callable[[Floats, Floats], Any]) -> Function:
    return Function(compute, NUMBER, NUMBER, 2, 2)


def _power(base: Floats, exponent: Floats) -> Floats:
    return np.where(np.isnan(base + exponent), np.nan, base**exponent)


def _inlist(value: Array, *choices: Array) -> Array:
    ranked = _ranked(value)
    found: Array = reduce(operator.or_, (ranked == _ranked(choice) for choice in choices))
    return found


def _inrange(value: Array, low: Array, high: Array) -> Array:
    """A missing bound is no bound, and a missing value is in no range."""
    inside = ((value >= low) | is_missing(low)) & ((value <= high) | is_missing(high))
    found: Array = inside & ~is_missing(value)
    return found


def _cond(test: Floats, if_true: Array, if_false: Array, if_missing: Array | None = None) -> Array:
    chosen = np.where(test != 0, if_true, if_false)
    return chosen if if_missing is None else np.where(np.isnan(test), if_missing, chosen)


def _round(value: Floats, unit: Floats | float = 1.0) -> Floats:
    return np.where(unit == 0, value, np.floor(value / unit + 0.5) * unit)


def _substr(text: str, start: float, length: float) -> str:
    if math.isnan(start) or not 1 <= abs(start) <= len(text) or length < 0:
        return ""
    rest = text[int(start) - (start > 0) :]
    return rest if math.isnan(length) else rest[: int(min(length, len(rest)))]


def _real(text: str) -> float:
    try:
        return math.nan if "_" in text else float(text)
    except ValueError:
        return math.nan


def _each(compute: Callable[..., Any], takes: str, gives: str) -> Function:
    return Function(np.frompyfunc(compute, len(takes), 1), takes, gives, len(takes), len(takes))


def _over_all(pairwise: Callable[[Any, Any], Any], *values: Array) -> Any:
    return reduce(pairwise, values)


FUNCTIONS: dict[str, Function] = {
    "|": _binary(lambda a, b: (a != 0) | (b != 0)),
    "&": _binary(lambda a, b: (a != 0) & (b != 0)),
    "!": Function(lambda a: a == 0),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "+": Function(operator.add, ALIKE, ALIKE, 2, 2),
    "-": _binary(operator.sub),
    "*": _binary(operator.mul),
    "/": _binary(operator.truediv),
    "^": _binary(_power),
    "negate": Function(operator.neg),
    "missing()": Function(
        lambda *values: reduce(operator.or_, map(is_missing, values)), EITHER, most=MANY
    ),
    "inlist()": Function(_inlist, ALIKE, NUMBER, 2, MANY),
    "inrange()": Function(_inrange, ALIKE, NUMBER, 3, 3),
    "cond()": Function(_cond, NUMBER + ALIKE, ALIKE, 3, 4),
    "min()": Function(partial(_over_all, np.fmin), fewest=2, most=MANY),
    "max()": Function(partial(_over_all, np.fmax), fewest=2, most=MANY),
    "ln()": Function(np.log),
    "log10()": Function(np.log10),
    "ln1p()": Function(np.log1p),
    "exp()": Function(np.exp),
    "sqrt()": Function(np.sqrt),
    "asinh()": Function(np.arcsinh),
    "abs()": Function(np.abs),
    "sign()": Function(np.sign),
    "floor()": Function(np.floor),
    "ceil()": Function(np.ceil),
    "int()": Function(np.trunc),
    "float()": Function(lambda value: value.astype(np.float32)),
    "round()": Function(_round, most=2),
    "mod()": _binary(lambda a, b: np.where(b > 0, np.mod(a, b), np.nan)),
    "lower()": _each(str.lower, TEXT, TEXT),
    "upper()": _each(str.upper, TEXT, TEXT),
    "trim()": _each(str.strip, TEXT, TEXT),
    "strlen()": _each(len, TEXT, NUMBER),
    "real()": _each(_real, TEXT, NUMBER),
    "strpos()": _each(lambda text, part: text.find(part) + 1, TEXT + TEXT, NUMBER),
    "substr()": _each(_substr, TEXT + NUMBER + NUMBER, TEXT),
}
_SYNONYMS = {
    "mi": "missing",
    "log": "ln",
    "log1p": "ln1p",
    "trunc": "int",
    "strlower": "lower",
    "strupper": "upper",
    "strtrim": "trim",
    "length": "strlen",
}
FUNCTIONS |= {f"{synonym}()": FUNCTIONS[f"{name}()"] for synonym, name in _SYNONYMS.items()}
