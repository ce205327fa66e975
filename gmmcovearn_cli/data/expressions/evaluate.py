"""Running an expression over a batch of rows."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gmmcovearn_cli.data.expressions.functions import FUNCTIONS, NUMBER, Array, is_missing
from gmmcovearn_cli.data.expressions.syntax import COMPARISONS, Constant, Expression, Variable

_NOWHERE = np.zeros(1, np.bool_)


@dataclass(frozen=True)
class Value:
    """Floats or str objects: one a row, or a single one for all rows.

    `doubt` marks the rows whose value rests on Stata's rule that missing is large, and true.
    """

    array: Array
    doubt: Array
    is_constant: bool = False

    @classmethod
    def of(cls, array: Array) -> "Value":
        return cls(array, _NOWHERE)

    def as_truth(self) -> "Value":
        """True and false, where missing is true."""
        return Value(self.array != 0, self.doubt | np.isnan(self.array))


def evaluate(expression: Expression, column: Callable[[Variable], Value], rows: int) -> Value:
    stack: list[Value] = []
    # Whatever NumPy would warn of, such as ln(0), is a missing value in Stata.
    with np.errstate(all="ignore"):
        for item in expression.program:
            if isinstance(item, Constant):
                dtype = object if isinstance(item.value, str) else np.float64
                stack.append(Value(np.array([item.value], dtype), _NOWHERE, is_constant=True))
            elif isinstance(item, Variable):
                stack.append(column(item))
            else:
                stack[-item.arity :] = [_applied(item.name, stack[-item.arity :])]
    return Value(np.broadcast_to(stack[0].array, rows), np.broadcast_to(stack[0].doubt, rows))


def _applied(name: str, arguments: Sequence[Value]) -> Value:
    function = FUNCTIONS[name]
    result = function.compute(*(argument.array for argument in arguments))
    if function.gives == NUMBER or result.dtype != object:
        result = result.astype(np.float64)
        result[np.isinf(result)] = np.nan
    return Value(result, _doubt(name, arguments))


def _doubt(name: str, arguments: Sequence[Value]) -> Array:
    if name in ("&", "|", "!"):
        truths = [argument.as_truth() for argument in arguments]
        # One side that is surely true settles an 'or', and one surely false an 'and'.
        settled = [(truth.array == (name == "|")) & ~truth.doubt for truth in truths]
        doubt: Array = _any([truth.doubt for truth in truths]) & ~_any(settled)
        return doubt
    if name == "cond()":
        test = arguments[0] if len(arguments) == 4 else arguments[0].as_truth()
        return _any([test.doubt, np.where(test.array, arguments[1].doubt, arguments[2].doubt)])
    doubts = [argument.doubt for argument in arguments]
    if name in COMPARISONS and arguments[0].array.dtype != object:
        # Whoever writes x < . knows the rule.
        deliberate = any(side.is_constant and np.isnan(side.array[0]) for side in arguments)
        doubts += [] if deliberate else [is_missing(side.array) for side in arguments]
    return _any(doubts)


def _any(masks: Sequence[Array]) -> Array:
    union: Array = reduce(operator.or_, masks)
    return union
