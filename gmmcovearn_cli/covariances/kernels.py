"""The few array operations in which the passes over the people spend their time.

A pass works on runs of some hundreds of people, which fit the processor's cache. Its arrays are
made once and filled for each run, since making them costs a third as much as the arithmetic.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import prod

import numpy as np

from gmmcovearn_cli.arrays import Bools, Floats
from gmmcovearn_cli.data.people import run_length

_LOWEST = -1e300
# The numbers in a line of the cache, and the most that a run should work on at once.
_LINE, _RUN_CELLS = 8, 2**18
# Threads wait for one another between shorter runs, and OpenBLAS copies longer ones.
_SHORTEST, _LONGEST = 256, 960
_STRIP = 16


def aligned(*shape: int) -> Floats:
    """An empty array that starts on a line of the cache, where matrix products write fastest."""
    size = prod(shape)
    room = np.empty(size + _LINE)
    start = -room.ctypes.data // room.itemsize % _LINE
    return room[start : start + size].reshape(shape)


def zero_filled(values: Floats, centre: Floats, mask: Floats, out: Floats | None = None) -> Floats:
    """values - centre where the mask is 1, and 0 elsewhere.

    fmax replaces NaN without branching, several times faster than np.where on scattered gaps. It
    is faster again against a row than against a single number.
    """
    filled: Floats = np.subtract(values, centre[:, None], out=out)
    np.fmax(filled, _lowest_row(values.shape[1]), out=filled)
    filled *= mask
    return filled


@lru_cache(4)
def _lowest_row(length: int) -> Floats:
    return np.full(length, _LOWEST)


class Runs:
    """Fills `both`, (2, S, width), with each run's deviations from `centre` and its mask.

    Both are 0 in a gap, and past the last person. The work takes `cells_each` numbers a person.
    """

    def __init__(self, values: Floats, seen: Bools, centre: Floats, cells_each: int) -> None:
        self._values, self.seen, self._centre = values, seen, centre
        self.current = slice(0)
        size, count = values.shape
        self.width, self.in_bulk = count, count > run_length(size)
        if self.in_bulk:
            fitting = _RUN_CELLS // (cells_each + 2 * size)
            pieces = -(-count // min(max(fitting, _SHORTEST), _LONGEST * max(24 // size, 1)))
            # An odd number of lines, or else the rows would crowd the same part of the cache.
            self.width = (-(-count // (pieces * _LINE)) | 1) * _LINE
        self.both = aligned(2, size, self.width)

    def __iter__(self) -> Iterator[slice]:
        """Which people each run holds."""
        (filled, mask), count = self.both, self._values.shape[1]
        for start in range(0, count, self.width):
            run = self.current = slice(start, min(start + self.width, count))
            if (size := count - start) < self.width:
                self.both[..., size:] = 0.0
                filled, mask = self.both[..., :size]
            mask[:] = self.seen.view(np.uint8)[:, run]
            zero_filled(self._values[:, run], self._centre, mask, out=filled)
            yield run


class Gram:
    """Adds up people's outer products, (..., Q, Q), as `vectors`, (..., Q, n), is refilled."""

    def __init__(self, vectors: Floats, in_bulk: bool) -> None:
        size = vectors.shape[-2]
        self._total: Floats = np.zeros((*vectors.shape[:-1], size))
        self._latest = np.zeros_like(self._total)
        # OpenBLAS multiplies thin strips without first copying them, which saves a third.
        height = _STRIP if in_bulk and 2 * _STRIP < size <= 72 else max(size, 1)
        self._strips = []
        for top in range(0, size, height):
            # It would copy a strip that is multiplied by itself alone, so the last starts early.
            early = 2 if 0 < top >= size - height else 0
            rows, rest = slice(top, top + height), slice(top - early, None)
            out = self._latest[..., rows, rest]
            self._strips.append((vectors[..., rows, :], vectors[..., rest, :].mT, out))

    def add(self) -> None:
        """Add the people who are in `vectors` now."""
        for strip, rest, out in self._strips:
            np.matmul(strip, rest, out=out)
        self._total += self._latest

    @property
    def total(self) -> Floats:
        if len(self._strips) < 2:
            return self._total
        return np.where(np.tri(self._total.shape[-1], dtype=np.bool_), self._total.mT, self._total)
