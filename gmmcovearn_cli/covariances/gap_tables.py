"""Quadratic forms of a person's mask of 0s and 1s, looked up in tables instead of multiplied out.

Split the series into groups of five. A person has one of 32 patterns of gaps in each, and m'K m is
a sum, over the pairs of groups, of a number that depends only on those two patterns.
"""

from itertools import combinations

import numpy as np

from gmmcovearn_cli.arrays import Floats
from gmmcovearn_cli.records import record

_GROUP = 5
_PATTERNS = 2**_GROUP
# Tables with more numbers than this fall out of the processor's cache.
_MOST_NUMBERS = 2**19


@record
class GapTables:
    """`digits` turns a mask into a row of each pair's table, and `values` holds all the tables."""

    digits: Floats
    values: Floats

    @staticmethod
    def are_worthwhile(forms: Floats, people: int) -> bool:
        """For forms, (..., S, S), that are wanted for this many people."""
        size = int(forms.shape[-1])
        groups = -(-size // _GROUP)
        numbers = groups * (groups - 1) // 2 * _PATTERNS**2 * (forms.size // size**2)
        return bool(0 < numbers <= min(_MOST_NUMBERS, people))

    @classmethod
    def of(cls, forms: Floats) -> "GapTables":
        """Of upper triangular matrices K, (..., S, S), where S is more than five."""
        size = forms.shape[-1]
        groups, flat = -(-size // _GROUP), forms.reshape(-1, size, size)
        # masks[g, p] has pattern p in group g, and 0 elsewhere.
        series = np.arange(size)
        in_group = np.arange(groups)[:, None] == series // _GROUP
        masks = in_group[:, None] * (np.arange(_PATTERNS)[:, None] >> series % _GROUP & 1) * 1.0
        within = [np.vecdot(own @ flat, own) for own in masks]
        place = in_group * 2.0 ** (series % _GROUP)
        digits, tables = [], []
        for one, other in combinations(range(groups), 2):
            table = masks[one] @ flat @ masks[other].T
            # Each group's own terms go into just one of its pairs.
            if one == 0:
                table += within[other][:, None, :]
            if other == 1:
                table += within[0][:, :, None]
            digits.append(place[one] * _PATTERNS + place[other])
            tables.append(table.reshape(len(flat), -1).T)
        return cls(np.array(digits), np.ascontiguousarray(np.concatenate(tables)))

    def look_up(self, mask: Floats, out: Floats) -> None:
        """Put the forms of an (S, n) mask in `out`, (..., n)."""
        rows = (self.digits @ mask).astype(np.intp)
        rows += np.arange(0, len(self.values), _PATTERNS**2)[:, None]
        total = np.add.reduce(self.values.take(rows, axis=0, mode="clip"))
        out[...] = total.T.reshape(out.shape)
