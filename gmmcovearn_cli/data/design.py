"""The columns of the first-stage regression, for a run of people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmmcovearn_cli.arrays import Floats, Ints
from gmmcovearn_cli.data.people import Label, People
from gmmcovearn_cli.data.terms import EXPERIENCE, Regressor, Term, canonical
from gmmcovearn_cli.messages import InputError

# A column is a term's place in the list, and a level for each of its factors.
Column = tuple[int, tuple[Label, ...]]


@dataclass(frozen=True)
class Expansion:
    """A term: each person-year has `value` in the column `columns[cell]`, and 0 in the others.

    Both are (T, n), or None where they would be all 1 and all 0.
    """

    columns: list[Column]
    cell: Ints | None
    value: Floats | None


def expand(people: People, terms: Sequence[Term], centres: Mapping[str, Floats]) -> list[Expansion]:
    """Where a covariate is missing the result is finite, and of no meaning."""
    numbers: dict[Regressor, Floats] = {}
    factors: dict[Regressor, tuple[Ints, list[Label]]] = {}
    for regressor in {regressor for term in terms for regressor in term}:
        if is_factor(regressor, people):
            factors[regressor] = _levels(people, regressor.name)
        elif regressor.kind == "level":
            numbers[regressor] = (quantity(people, regressor.name) == regressor.level) * 1.0
        else:
            centred = quantity(people, regressor.name) - centres.get(regressor.name, 0.0)
            numbers[regressor] = np.where(np.isnan(centred), 0.0, centred)
    expansions = []
    for place, term in enumerate(terms):
        cell, value = None, None
        cells: list[tuple[Label, ...]] = [()]
        for regressor in term:
            if regressor in numbers:
                value = numbers[regressor] if value is None else value * numbers[regressor]
                continue
            codes, levels = factors[regressor]
            if cell is None:
                cell, cells = codes, [(level,) for level in levels]
            else:
                pairs, cell = _distinct(cell * len(levels) + codes)
                cells = [(*cells[p // len(levels)], levels[p % len(levels)]) for p in pairs]
        expansions.append(Expansion([(place, levels) for levels in cells], cell, value))
    return expansions


def is_factor(regressor: Regressor, people: People) -> bool:
    return regressor.kind == "factor" or regressor.name in people.categories


def quantity(people: People, name: str) -> Floats:
    if name != EXPERIENCE:
        return people.covariates[name]
    if people.experience is None:
        raise InputError("A regression on experience needs --expvar.")
    return people.experience


def shiftable(terms: Sequence[Term]) -> list[str]:
    """The numbers whose origin does not matter, since every lower power is in the model too."""
    plain = {
        canonical(Regressor(r.name) if r.kind == "bare" else r for r in term) for term in terms
    }
    names = {regressor.name for term in plain for regressor in term if regressor.kind == "number"}
    for term in plain:
        for place, regressor in enumerate(term):
            if regressor.kind == "number" and term[:place] + term[place + 1 :] not in plain:
                names.discard(regressor.name)
    return sorted(names)


def _levels(people: People, name: str) -> tuple[Ints, list[Label]]:
    """A missing value takes the place of some level, which adds no column."""
    if name in people.categories:
        texts = people.categories[name]
        flat = texts.ravel().tolist()
        levels: list[Label] = sorted(set(flat) - {None}) or [""]
        places = {None: 0} | {level: place for place, level in enumerate(levels)}
        codes = np.fromiter(map(places.__getitem__, flat), np.intp, len(flat))
        return codes.reshape(texts.shape), levels
    values = quantity(people, name)
    lowest = np.nan_to_num(np.fmin.reduce(values, axis=None))
    levels, codes = _distinct(np.where(np.isnan(values), lowest, values))
    for level in levels:
        if not float(level).is_integer():
            raise InputError(
                f"--covariates takes {name} for a factor, but it has the value {level:.6g}. For a "
                f"continuous variable write c.{name}: inside #, a bare name is a factor."
            )
    return codes, levels


def _distinct(values: NDArray[Any]) -> tuple[list[Any], Ints]:
    distinct = np.unique(values)
    return distinct.tolist(), np.searchsorted(distinct, values)
