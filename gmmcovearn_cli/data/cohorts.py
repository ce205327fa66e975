"""Which column holds the cohorts, and which of its values count."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from gmmcovearn_cli.arrays import Bools
from gmmcovearn_cli.data.columns import Columns
from gmmcovearn_cli.data.labels import MISSING_CODE, groups_of
from gmmcovearn_cli.data.people import Groups, Label, label_order
from gmmcovearn_cli.data.rows import row_parts, scan
from gmmcovearn_cli.data.sample import check_cohort_count
from gmmcovearn_cli.messages import InputError, Note, listing
from gmmcovearn_cli.options.data import MAX_COHORTS, CohortOptions


@dataclass(frozen=True)
class CohortRule:
    column: str
    # None takes every value found.
    wanted: tuple[Label, ...] | None = None

    def exclusions(self, groups: Groups) -> dict[str, Bools]:
        reasons = {"missing cohort": groups.codes == MISSING_CODE}
        if self.wanted is not None:
            wanted = set(self.wanted)
            outside = np.array([*(label not in wanted for label in groups.labels), False])
            reasons["outside the cohorts asked for"] = outside[groups.codes]
        return reasons


def cohort_rule(
    columns: Columns, options: CohortOptions, only: Mapping[str, Label]
) -> tuple[CohortRule | None, list[Note]]:
    count, first = options.cohortn, options.firstcohort
    if options.cohortvar is None and count in (None, 1) and first in (None, 1):
        return None, []
    if count is None and first is not None:
        raise InputError(
            "--firstcohort needs --cohortn, the number of consecutive codes. To take every "
            "cohort, give --cohortvar alone."
        )
    if options.cohortvar is None and columns.get("cohort") is None:
        raise InputError(
            f"{columns.unknown('cohort', '--cohortn')} Name the cohort column with --cohortvar."
        )
    column = columns.find(options.cohortvar or "cohort", "--cohortvar")
    if count is None:
        return CohortRule(column), []
    start = 1 if first is None else first
    wanted = tuple(range(start, start + count))
    found = _labels_until(wanted, columns, column, only)
    absent = [code for code in wanted if code not in found]
    # With nobody selected at all, the account of the sample says more than this could.
    if not absent or not found:
        return CohortRule(column, wanted), []
    if first is None and len(found) == count:
        message = f"The cohorts in {column} are {listing(found)}, not numbered from 1 as in Stata."
        return CohortRule(column, tuple(found)), [Note("cohort-codes", message)]
    raise InputError(
        f"--cohortn {count} asks for the cohorts {listing(wanted)}, but nobody has {column} = "
        f"{listing(absent)}. The values found are {listing(found)}. Change --cohortn or "
        f"--firstcohort, or give --cohortvar {column} alone to take them all."
    )


def _labels_until(
    wanted: tuple[int, ...], columns: Columns, column: str, only: Mapping[str, Label]
) -> list[Label]:
    """The cohorts in the data. Reading stops once the wanted ones are seen: usually at once."""
    found: set[Label] = set()
    with closing(scan(row_parts(columns, (), (column,), only), "Finding the cohorts")) as batches:
        for rows in batches:
            found.update(groups_of(rows.where(rows.selected).labels[column]).labels)
            if found.issuperset(wanted):
                break
            if len(found) > 100 * MAX_COHORTS:
                check_cohort_count(len(found))
    return sorted(found, key=label_order)
