"""Turning a table into a panel."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from gmmcovearn_cli.data.columns import Columns
from gmmcovearn_cli.data.labels import groups_of
from gmmcovearn_cli.data.panel import Panel
from gmmcovearn_cli.data.people import Label, People
from gmmcovearn_cli.data.sample import PEOPLE_DROPPED, PEOPLE_READ
from gmmcovearn_cli.data.tables.base import Request, TablePart
from gmmcovearn_cli.data.tables.open import open_table
from gmmcovearn_cli.data.waves import Found, choose_waves
from gmmcovearn_cli.options.data import CohortOptions, DataOptions


def open_panel(
    source: Any,
    stubs: Sequence[str],
    data: DataOptions,
    cohorts: CohortOptions = CohortOptions(),  # noqa: B008
    *,
    extra: Sequence[str] = (),
    only: Mapping[str, Label] | None = None,
    threads: int = 1,
) -> Panel:
    columns = Columns(open_table(source), data)
    stub = columns.stub(stubs[0])
    found = Found(stub.candidates, stub.spelled, lambda n: f"There is no {stub.spelled(n)}.")
    waves = choose_waves(found, data)

    def by_year(name: str) -> list[str]:
        return [columns.stub(name).column(number).name for number in waves.numbers]

    values = [column for name in stubs for column in by_year(name)]
    experience = by_year(data.expvar) if data.expvar else []
    cohort = []
    if cohorts.cohortvar or (cohorts.cohortn or 1) > 1:
        cohort = [columns.find(cohorts.cohortvar or "cohort", "the cohorts")]
    request = Request((*values, *experience), tuple(cohort), columns.na_values)
    parts = [partial(_blocks, p, values, experience, cohort) for p in columns.table.parts(request)]
    return Panel(columns.table.name, waves.years, parts, (), waves.notes, threads=threads).cached()


def _blocks(
    part: TablePart, names: list[str], experience: list[str], cohort: list[str]
) -> Iterator[People]:
    for batch in part():
        values = np.stack([batch.numbers[name] for name in names])
        x = np.stack([batch.numbers[name] for name in experience]) if experience else None
        if x is not None:
            values[np.tile(np.isnan(x), (len(values) // len(x), 1))] = np.nan
        groups = groups_of(batch.labels[cohort[0]]) if cohort else None
        keep = ~np.isnan(values).all(axis=0)
        if groups is not None:
            keep &= groups.codes >= 0
        tally = Counter({PEOPLE_READ: batch.rows})
        tally[PEOPLE_DROPPED, "no usable year"] = int((~keep).sum())
        yield People(values, x, cohort=groups, tally=tally, share=batch.share).take(keep)
