"""Turning a panel of levels into a panel of changes between adjacent waves."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from gmmcovearn_cli.data.cleaning import without_empty
from gmmcovearn_cli.data.panel import Panel
from gmmcovearn_cli.data.people import People
from gmmcovearn_cli.data.sample import VALUES_DROPPED

NO_CHANGE = "never seen in two adjacent waves"
LONE_VALUE = "no value in an adjacent wave"


def differenced(panel: Panel) -> Panel:
    """A change carries its later wave's year and experience, and is missing if either wave is."""
    return replace(panel.then(partial(_differences, len(panel.years))), years=panel.years[1:])


def _differences(waves: int, people: People) -> People:
    variables = len(people.values) // waves
    levels = people.values.reshape(variables, waves, people.count)
    changes = np.diff(levels, axis=1)

    lone, lacking = ~np.isnan(levels), np.isnan(changes)
    lone[:, 1:] &= lacking
    lone[:, :-1] &= lacking
    tally = Counter(people.tally)
    tally[VALUES_DROPPED, LONE_VALUE] += int(np.count_nonzero(lone))
    changed = replace(
        people,
        values=changes.reshape(variables * (waves - 1), people.count),
        experience=None if people.experience is None else people.experience[1:],
        covariates={},
        categories={},
        tally=tally,
    )
    return without_empty(changed, NO_CHANGE)
