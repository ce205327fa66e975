"""Quadratic forms of a person's mask of 0s and 1s, looked up in tables instead of multiplied out.

Split the series into groups of six. A person has one of 64 patterns of gaps in each, and m'K m is
a sum, over the pairs of groups, of a number that depends only on those two patterns.
"""

from itertools import combinations

import numpy as np

from gmmcovearn_cli.arrays import Bools, Floats
from gmmcovearn_cli.records import record

_GROUP = 6
_PATTERNS = 2**_GROUP
# Tables with more numbers than this fall out of the processor's cache.
_MOST_NUMBERS = 2**19


@record
class GapTables:
    """For each pair of groups, a table with a row for each pair of patterns and a column a form."""

    tables: dict[tuple[int, int], Floats]

    @staticmethod
    def are_worthwhile(forms: Floats, people: int) -> bool:
        """For forms, (..., S, S), that are wanted for this many people."""
        size = int(forms.shape[-1])
        groups = -(-size // _GROUP)
        numbers = groups * (groups - 1) // 2 * _PATTERNS**2 * (forms.size // size**2)
        return bool(0 < numbers <= min(_MOST_NUMBERS, people))

    @classmethod
    def of(cls, forms: Floats) -> "GapTables":
        """Of upper triangular matrices K, (..., S, S), where S is more than six."""
        size = forms.shape[-1]
        groups, flat = -(-size // _GROUP), forms.reshape(-1, size, size)
        # masks[g, p] has pattern p in group g, and 0 elsewhere.
        series = np.arange(size)
        in_group = np.arange(groups)[:, None] == series // _GROUP
        masks = in_group[:, None] * (np.arange(_PATTERNS)[:, None] >> series % _GROUP & 1) * 1.0
        within = [np.vecdot(own @ flat, own) for own in masks]
        tables = {}
        for one, other in combinations(range(groups), 2):
            table = masks[one] @ flat @ masks[other].T
            # Each group's own terms go into just one of its pairs.
            if one == 0:
                table += within[other][:, None, :]
            if other == 1:
                table += within[0][:, :, None]
            tables[one, other] = np.ascontiguousarray(table.reshape(len(flat), -1).T)
        return cls(tables)

    def look_up(self, seen: Bools) -> Floats:
        """The forms of an (S, n) mask, as (forms, n)."""
        bits = (
            seen.view(np.uint8) * (2 ** (np.arange(len(seen)) % _GROUP)).astype(np.uint8)[:, None]
        )
        patterns = [
            bits[first : first + _GROUP].sum(axis=0, dtype=np.uint8).astype(np.uint16)
            for first in range(0, len(seen), _GROUP)
        ]
        total = np.zeros((seen.shape[1], self.tables[0, 1].shape[1]))
        for (one, other), table in self.tables.items():
            total += table.take(patterns[one] * _PATTERNS + patterns[other], axis=0, mode="clip")
        return total.T
