"""--like: the process and the design that a real fit describes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np

from gmmcovearn_cli.arrays import Floats
from gmmcovearn_cli.messages import InputError, Note, listing
from gmmcovearn_cli.models.assignments import split_items
from gmmcovearn_cli.options.base import flag
from gmmcovearn_cli.options.studies import DesignOptions, ProcessOptions
from gmmcovearn_cli.report.results import Results, load_results, numbers
from gmmcovearn_cli.studies.design import DEFAULT_EXPERIENCE, Cohort, Design, apportioned
from gmmcovearn_cli.studies.levels_process import LevelsProcess
from gmmcovearn_cli.studies.presence import PairRates

# How the real fit was estimated, which a study of it repeats unless told otherwise.
_INHERITED = ("nonnegative", "weighting", "min_cell", "maxlag")
_NOT_SIMULATED = ("pweight", "cluster", "covariates")
_EXPERIENCE_POINTS = 20


def with_options_of_fit(given: Mapping[str, Any]) -> dict[str, Any]:
    """The given options on top of the real fit's. Constraints add to its constraints."""
    fit = _load(given["like"])
    options = {name: fit["options"][name] for name in _INHERITED if name in fit["options"]}
    if fit["vce"] == "stata" and given.get("weighting", "identity") == "identity":
        options["vce"] = "stata"
    options |= given
    for kind in ("fix", "tie"):
        own = split_items(fit["options"].get(kind, []))
        if given.get("no_loadings"):
            own = [item for item in own if not re.search(r"\b[lpqs]\d", item)]
        options[kind] = [*own, *given.get(kind, ())]
    return options


def process_like(path: Path, options: ProcessOptions, design: DesignOptions) -> LevelsProcess:
    if clashes := [flag(name) for name in design.changed() if name != "n"]:
        raise InputError(
            f"--like takes the years, cohorts and missingness from {path}. Leave out "
            f"{listing(clashes)}; --n, --set and --tail-df can still change it."
        )
    fit = _load(path)
    if options.modeln not in (None, fit["modeln"]):
        raise InputError(f"{path} is a fit of model {fit['modeln']}. Leave out --modeln.")
    if not fit["converged"]:
        raise InputError(f"The fit in {path} did not converge. Give --like one that did.")
    counts = [numbers(cohort["nobs"]) for cohort in fit["cohorts"]]
    # A fit from a moments file does not know its people, so take the fewest that could give it.
    sizes = [
        cohort["n"] or _fewest_people(own)
        for cohort, own in zip(fit["cohorts"], counts, strict=True)
    ]
    years = np.array(fit["cohorts"][0]["years"])
    beyond = np.abs(years[:, None] - years) > fit["options"].get("maxlag", np.inf)
    rates = [np.where(beyond, np.nan, own / size) for own, size in zip(counts, sizes, strict=True)]
    presences = [PairRates.matching(own) for own in rates]
    cohorts = [
        Cohort(size, _entry(cohort), presence)
        for size, cohort, presence in zip(
            apportioned(design.n or sum(sizes), sizes), fit["cohorts"], presences, strict=True
        )
    ]
    no_loadings = options.no_loadings or fit["options"].get("no_loadings", False)
    process = LevelsProcess.of(
        replace(options, modeln=fit["modeln"], no_loadings=no_loadings),
        Design(tuple(years.tolist()), tuple(cohorts)),
        known=fit["b"],
    )
    return replace(process, notes=_notes(fit, options, rates, presences))


def _load(path: Path) -> Results:
    fit = load_results(path)
    if fit["cmd"] != "gmmcovearn" or not {"cohorts", "modeln", "options"} <= fit.keys():
        raise InputError(
            f"--like needs the results of `gmmcovearn fit`, which {path} does not hold."
        )
    return fit


def _fewest_people(counts: Floats) -> int:
    single = np.diag(counts)
    return int(np.where(counts > 0, single[:, None] + single - counts, 0).max())


def _entry(cohort: Mapping[str, Any]) -> Floats:
    """Experience with the mean and variance that the cohort has when it is first seen."""
    if "aveexp" not in cohort:
        return np.arange(DEFAULT_EXPERIENCE + 1.0)
    wave = next(wave for wave, mean in enumerate(cohort["aveexp"]) if mean is not None)
    variance = max(cohort["aveexp2"][wave] - cohort["aveexp"][wave] ** 2, 0)
    mean = cohort["aveexp"][wave] - (cohort["years"][wave] - cohort["years"][0])
    if mean <= 0:
        return np.zeros(1)
    # A lognormal's quantiles, which cannot be negative, moved to have exactly these two moments.
    levels = (np.arange(_EXPERIENCE_POINTS) + 0.5) / _EXPERIENCE_POINTS
    normal = np.array([NormalDist().inv_cdf(level) for level in levels])
    shape = np.exp(np.sqrt(np.log1p(variance / mean**2)) * normal)
    spread = np.sqrt(variance) / shape.std() if variance > 1e-9 else 0.0
    return np.asarray(np.maximum(mean + spread * (shape - shape.mean()), 0))


def _notes(
    fit: Results, options: ProcessOptions, rates: list[Floats], presences: list[PairRates]
) -> list[Note]:
    notes = []
    if options.tail_df is None:
        message = (
            "Shocks are drawn normal. Real earnings have heavier tails, and so larger standard "
            "errors: try --tail-df 5 as well."
        )
        notes.append(Note("normal-shocks", message))
    if left := [flag(name) for name in _NOT_SIMULATED if name in fit["options"]]:
        message = f"The real fit used {listing(left)}, which the simulated panels do not have."
        notes.append(Note("design-simplified", message))
    drifts = any(note["code"] == "experience-drift" for note in fit["warnings"])
    if drifts or fit["options"].get("exp_moments") == "exact":
        message = (
            "Simulated experience starts as the real one does, and then rises by 1 a year, as the "
            "real one need not. Later years can therefore have more variance than in the fit."
        )
        notes.append(Note("experience-simplified", message))
    seen = [presence.patterns.astype(np.float64) for presence in presences]
    gap = max(
        np.nanmax(np.abs(own @ own.T / own.shape[1] - wanted))
        for own, wanted in zip(seen, rates, strict=True)
    )
    if gap > 0.05:
        message = (
            "The missingness could not be matched closely: for some pair of years, the share of a "
            f"cohort that is seen in both is off by {100 * gap:.0f} points."
        )
        notes.append(Note("missingness-approximate", message))
    return notes
