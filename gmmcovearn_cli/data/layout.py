"""Which columns play which part in a panel, and making people of them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gmmcovearn_cli.arrays import Bools, Floats
from gmmcovearn_cli.data.cohorts import CohortRule
from gmmcovearn_cli.data.columns import Columns
from gmmcovearn_cli.data.labels import keys_of, present
from gmmcovearn_cli.data.people import Groups, People, Tally
from gmmcovearn_cli.data.sample import PEOPLE_DROPPED, PEOPLE_READ
from gmmcovearn_cli.data.terms import Term, factors_of, variables_of
from gmmcovearn_cli.messages import InputError
from gmmcovearn_cli.options.data import DataOptions

# A variable's columns: one for each wave, or a single one, as in long data.
Series = tuple[str, ...]


class Source(Protocol):
    """Some people's rows, wide or long, as arrays with the person on the last axis."""

    def numbers(self, series: Series) -> Floats: ...
    def texts(self, series: Series) -> NDArray[np.object_]: ...
    def weight(self, column: str) -> Floats: ...
    def cohort(self, column: str) -> Groups: ...
    def cluster(self, column: str) -> pa.Array: ...


@dataclass(frozen=True)
class Layout:
    # Every variable's columns, one after another.
    values: Series
    experience: Series | None
    covariates: Mapping[str, Series]
    categories: Mapping[str, Series]
    cohort: CohortRule | None
    weight: str | None
    cluster: str | None

    @property
    def number_columns(self) -> list[str]:
        names = [*self.values, *(self.experience or ())]
        names += [name for series in self.covariates.values() for name in series]
        return names if self.weight is None else [*names, self.weight]

    @property
    def label_columns(self) -> list[str]:
        names = [name for series in self.categories.values() for name in series]
        names += [] if self.cohort is None else [self.cohort.column]
        return names if self.cluster is None else [*names, self.cluster]

    @property
    def cohort_column(self) -> str | None:
        return self.cohort.column if self.cohort else None

    def people(
        self, source: Source, exclusions: Mapping[str, Bools], tally: Tally, share: float
    ) -> People:
        """The people who are in the sample. The rest are counted under their first reason."""
        people = People(
            source.numbers(self.values),
            None if self.experience is None else source.numbers(self.experience),
            {name: source.numbers(series) for name, series in self.covariates.items()},
            {name: source.texts(series) for name, series in self.categories.items()},
            share=share,
        )
        # Sources of long data add to `tally` as they go, so it is copied last.
        reasons = dict(exclusions)
        found: dict[str, Any] = {}
        if self.cohort is not None:
            found["cohort"] = source.cohort(self.cohort.column)
            reasons |= self.cohort.exclusions(found["cohort"])
        if self.weight is not None:
            found["weight"] = source.weight(self.weight)
            reasons["missing weight"] = np.isnan(found["weight"])
            reasons["zero weight"] = found["weight"] == 0
        if self.cluster is not None:
            clusters = source.cluster(self.cluster)
            found["cluster"] = keys_of(clusters)
            reasons["missing cluster"] = ~present(clusters)
        tally = Counter(tally)
        tally[PEOPLE_READ] += people.count
        keep = np.ones(people.count, np.bool_)
        for reason, excluded in reasons.items():
            tally[PEOPLE_DROPPED, reason] += int(np.count_nonzero(keep & excluded))
            keep &= ~excluded
        people = replace(people, tally=+tally, **found)
        people = people if keep.all() else people.take(keep)
        if people.weight is not None and (people.weight < 0).any():
            raise InputError(
                f"The weight {self.weight} is {people.weight.min():g} for someone, and cannot be "
                "negative. If that is a code for missing, name it in --na-values."
            )
        return people


def lay_out(
    columns: Columns,
    data: DataOptions,
    stubs: Sequence[str],
    terms: Sequence[Term],
    extra: Sequence[str],
    cohort: CohortRule | None,
    yearly: Callable[[str, str], Series],
    yearly_or_constant: Callable[[str, str], Series],
) -> Layout:
    """The last two arguments find a variable's columns, given its name and what needs it."""
    values = tuple(column for stub in stubs for column in yearly(stub, "the command"))
    covariates = {name: yearly_or_constant(name, "--covariates") for name in variables_of(terms)}
    categories = {
        name: covariates.pop(name)
        for name, guessed in factors_of(terms).items()
        if name not in extra and columns.holds_text(covariates[name][0], at_all=not guessed)
    }
    return Layout(
        values,
        None if data.expvar is None else yearly(data.expvar, "--expvar"),
        covariates | {name: yearly_or_constant(name, "the command") for name in extra},
        categories,
        cohort,
        None if data.pweight is None else columns.find(data.pweight, "--pweight"),
        None if data.cluster is None else columns.find(data.cluster, "--cluster"),
    )
