"""The eight models of earnings levels, of Doris, O'Neill and Sweetman (2011).

    f = q_c^2 p_t p_t+z B(t, z) + s_c^2 l_t l_t+z A(t, z)

B is the permanent covariance and A the transitory one; docs/models.md has both.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from gmmcovearn_cli.arrays import Bools, Floats, Ints
from gmmcovearn_cli.models.arma import Arma
from gmmcovearn_cli.models.base import PERMANENT, Model, Parameter, Unanchored
from gmmcovearn_cli.moments.cells import Cells
from gmmcovearn_cli.moments.sample import Moments

TRANSITORY = ("sigv1", "sige")
# Each family of loadings, with the variances whose scale its first member sets.
_SCALED_BY = {"l": TRANSITORY, "p": PERMANENT, "q": PERMANENT, "s": TRANSITORY}
# Restarts put most of their values of rho where earnings have it, and a few on either side.
_RHO_KNOTS = (-0.8, 0.1, 0.7, 0.99, 1.3)


@dataclass(frozen=True)
class Terms:
    """Which parts a model has."""

    growth: bool = False
    walk: bool = False
    moving_average: bool = False
    year_loadings: bool = True
    cohort_loadings: bool = True
    anchored: bool = True

    @classmethod
    def of(cls, modeln: int, loadings: bool = True) -> "Terms":
        bits = modeln - 1
        return cls(bool(bits & 2), bool(bits & 4), bool(bits & 1), loadings, loadings)

    @property
    def needs_experience(self) -> bool:
        return self.growth or self.walk

    def describe(self) -> str:
        permanent = ["random growth"] * self.growth + ["random walk"] * self.walk
        transitory = "ARMA(1,1)" if self.moving_average else "AR(1)"
        return f"{transitory}, {' and '.join(permanent) or 'no growth heterogeneity'}"


def experience_design(moments: Moments, exact: bool = False) -> dict[str, Floats]:
    """What multiplies each permanent parameter in B, (M,) each."""
    means, lag = moments.experience, moments.cells.lag
    design = {"sigalpha": np.ones(len(lag))}
    if "aveexpprod" in means and exact:
        design["sigbeta"] = means["aveexpprod"]
        design["covalphabeta"] = means["aveexp"] + means["aveexplater"]
        design["sigw"] = means["aveexpmin"]
    elif "aveexp" in means and "aveexp2" in means:
        design["sigbeta"] = means["aveexp2"] + lag * means["aveexp"]
        design["covalphabeta"] = 2 * means["aveexp"] + lag
        design["sigw"] = means["aveexp"]
    return design


def start_scale(moments: Moments) -> float:
    """The power of 100 that puts the variances where log earnings have theirs, 0.03 to 3.

    The default starts suit logs. Scaled by this, they give the same path in any units.
    """
    variances = moments.value[moments.cells.lag == 0]
    size = np.abs(variances if len(variances) else moments.value).mean()
    return float(100.0 ** np.floor(np.log10(size / 0.03) / 2)) if size > 0 else 1.0


@lru_cache(maxsize=4)
def _arma_of(cells: Cells) -> Arma:
    return Arma(cells.year1 - cells.years[0], cells.lag)


class Levels(Model):
    def __init__(
        self, cells: Cells, terms: Terms, design: dict[str, Floats], scale: float = 1.0
    ) -> None:
        self.cells, self.design, self.scale = cells, design, scale
        self.terms = replace(
            terms, cohort_loadings=terms.cohort_loadings and len(cells.cohorts) > 1
        )
        self.parameters = self._declare()
        self._at = {name: position for position, name in enumerate(self.names)}
        self._permanent = [name for name in PERMANENT if name in self._at]
        self._permanent_at = np.array([self._at[name] for name in self._permanent])
        self._design = np.array([design[name] for name in self._permanent])
        self._arma = _arma_of(cells)
        self._entries: dict[tuple[str, str], tuple[Ints, Ints]] = {}

    @classmethod
    def of(cls, moments: Moments, terms: Terms, exact: bool = False) -> "Levels":
        return cls(moments.cells, terms, experience_design(moments, exact), start_scale(moments))

    @property
    def key(self) -> Hashable:
        return self.terms

    def predict(self, b: Floats) -> Floats:
        permanent, transitory = self.components(b)
        return permanent + transitory

    def components(self, b: Floats) -> tuple[Floats, Floats]:
        """The permanent and the transitory term of each moment."""
        return (
            self._multiplier(b, "p", "q") * self._permanent_covariance(b),
            self._multiplier(b, "l", "s") * self._arma.covariance(*self._shocks(b)),
        )

    def jacobian(self, b: Floats) -> Floats:
        cells, at = self.cells, self._at
        # Filled a parameter at a time, so each parameter's derivatives lie side by side.
        columns = np.zeros((*b.shape, len(cells)))
        transitory, derivatives = self._arma.with_derivatives(*self._shocks(b))
        permanent = self._permanent_covariance(b)
        for by_year, by_cohort, covariance, partials in (
            ("p", "q", permanent, dict(zip(self._permanent, self._design, strict=True))),
            ("l", "s", transitory, derivatives),
        ):
            year = self.loadings(b, by_year)
            early, late = year.take(cells.first, axis=-1), year.take(cells.second, axis=-1)
            multiplier = early * late
            if self.terms.cohort_loadings:
                own = self.loadings(b, by_cohort).take(cells.cohort, axis=-1)
                self._add(columns, by_cohort, "cohort", 2 * own * multiplier * covariance)
                multiplier, covariance = multiplier * own * own, covariance * own * own
            if self.terms.year_loadings:
                self._add(columns, by_year, "first", covariance * late)
                self._add(columns, by_year, "second", covariance * early)
            for name, partial in partials.items():
                if name in at:
                    columns[..., at[name], :] = multiplier * partial
        return columns.swapaxes(-1, -2)

    def with_linear_columns(self, b: Floats) -> tuple[Floats, Floats]:
        permanent, transitory = self._multiplier(b, "p", "q"), self._multiplier(b, "l", "s")
        by_sigv1, by_sige = self._arma.by_variance(*self._shocks(b)[:2])
        alpha, *others = (permanent * row for row in self._design)
        columns = np.stack([alpha, transitory * by_sigv1, transitory * by_sige, *others], axis=-2)
        return (b[..., None, self.linear] @ columns)[..., 0, :], columns.swapaxes(-1, -2)

    @property
    def is_permanent(self) -> Bools:
        """Which parameters the permanent term has. None of them enters the transitory one."""
        return np.array([name in PERMANENT or name[0] in "pq" for name in self.names])

    def loadings(self, b: Floats, family: str) -> Floats:
        """All of l, p, q or s, with 1 for those that are not estimated."""
        position = self._positions[family]
        if position[0] >= 0:
            return b[..., position[0] : position[-1] + 1]
        loadings = np.ones((*b.shape[:-1], len(position)), b.dtype)
        if position[-1] >= 0:
            loadings[..., 1:] = b[..., position[1] : position[-1] + 1]
        return loadings

    def guesses(self, target: Floats, count: int, random: np.random.Generator) -> Floats:
        points = np.tile(self.start, (count, 1))
        # Evenly spread, in an order that covers the range however few of them are used.
        spread = (0.5 + 0.6180339887 * np.arange(count)) % 1
        points[:, self._at["rho"]] = np.interp(spread, [0, 0.1, 0.4, 0.85, 1], _RHO_KNOTS)
        if self.terms.moving_average:
            points[:, self._at["theta"]] = random.uniform(-0.9, 0.3, count)
        # Loadings follow the data's own spread by year and cohort: closely, loosely or wildly.
        wildness = np.resize([0.03, 0.2, 0.5, 1.0], (count, 1))
        is_variance = self.cells.lag == 0
        for family, position in self._positions.items():
            member = (self.cells.first if family in "lp" else self.cells.cohort)[is_variance]
            sums = np.bincount(member, np.abs(target[is_variance]), len(position))
            variance = sums / np.maximum(np.bincount(member, minlength=len(position)), 1)
            logs = 0.5 * np.log(np.maximum(variance, 1e-4 * self.scale))
            along = np.linspace(0, 1, len(position)) * (family in "lp")
            trend = 1.5 * random.normal(size=(count, 1)) * along
            logs = logs + wildness * (trend + 0.5 * random.normal(size=(count, len(position))))
            points[:, self._free(family)] = np.exp(logs - logs[:, :1])[:, position >= 0]
        return points

    def neighbours(self, b: Floats) -> Floats:
        if not self.terms.year_loadings:
            return super().neighbours(b)
        transitory, permanent = self._free("l"), self._free("p")
        # Each year's variance pins down l_t^2, so every pattern of signs is a basin of its own.
        one_year = np.eye(len(transitory))
        from_a_year_on = np.triu(np.ones_like(one_year))[:-1]
        flipped = np.tile(b, (len(one_year) + len(from_a_year_on), 1))
        flipped[:, transitory] *= 1 - 2 * np.concatenate([one_year, from_a_year_on])
        # At p_t = l_t rho^(t-1), sigalpha and sigv1 are confounded, and optima lie on both sides.
        age = np.array(self.cells.years[1:]) - self.cells.years[0]
        level = np.abs(b[transitory]) / np.abs(b[transitory]).mean()
        confounded = np.tile(b, (4, 1))
        confounded[:, transitory] = np.outer([0.3, 0.3, 1, 1], level)
        confounded[:, permanent] = confounded[:, transitory] * b[self._at["rho"]] ** age
        confounded[:, permanent] *= np.array([[0.8], [1.25], [0.8], [1.25]])
        return np.concatenate([flipped, confounded])

    def relatives(self) -> Sequence[Model]:
        parts = ("moving_average", "growth", "walk", "cohort_loadings")
        return [
            self._with(replace(self.terms, **{part: False}))
            for part in parts
            if getattr(self.terms, part)
        ]

    def unanchored(self) -> Unanchored:
        return _FreeLoadings(self, self._with(replace(self.terms, anchored=False)))

    def normalised(self, b: Floats) -> Floats:
        b, at = b.copy(), self._at
        for family in "qs":
            free = self._free(family)
            b[free] = np.abs(b[free])
        # theta and 1/theta give the same covariances; the root inside the unit circle is usual.
        if self.terms.moving_average and abs(theta := b[at["theta"]]) > 1:
            b[at["theta"]], b[at["sige"]] = 1 / theta, b[at["sige"]] * theta**2
        # So does negating rho, theta and the l of every other year.
        odd = (np.array(self.cells.years) - self.cells.years[0]) % 2 == 1
        if odd.any() and not self.terms.year_loadings:
            return b
        signs = np.sign(self.loadings(b, "l")[odd]).sum()
        if signs < 0 or (signs == 0 and b[at["rho"]] < 0):
            b[[at[name] for name in ("rho", "theta") if name in at]] *= -1
            b[self._positions["l"][odd]] *= -1
        return b

    def _declare(self) -> list[Parameter]:
        terms, scale = self.terms, self.scale

        def linear(name: str, start: float) -> Parameter:
            reach = np.abs(self.design[name]).mean() if name in self.design else 1.0
            typical = 0.1 * scale / max(float(reach), 1.0)
            variance = name != "covalphabeta"
            return Parameter(name, start * scale, typical, linear=True, variance=variance)

        parameters = [linear("sigalpha", 0.5), Parameter("rho", 0.5)]
        parameters += [linear("sigv1", 0.1), linear("sige", 0.1)]
        for family in "lp" * terms.year_loadings + "qs" * terms.cohort_loadings:
            numbers = range(2 if terms.anchored else 1, self._members(family) + 1)
            parameters += [
                Parameter(f"{family}{number}", 1.0, neutral=1.0, loading=True) for number in numbers
            ]
        if terms.growth:
            parameters += [linear("sigbeta", 0.0), linear("covalphabeta", 0.0)]
        if terms.walk:
            parameters.append(linear("sigw", 0.0))
        if terms.moving_average:
            parameters.append(Parameter("theta", -0.5))
        return parameters

    def _with(self, terms: Terms) -> "Levels":
        return Levels(self.cells, terms, self.design, self.scale)

    def _members(self, family: str) -> int:
        return len(self.cells.years if family in "lp" else self.cells.cohorts)

    @cached_property
    def _positions(self) -> dict[str, Ints]:
        """Where each loading stands in b, or -1."""
        return {
            family: np.array(
                [self._at.get(f"{family}{n + 1}", -1) for n in range(self._members(family))]
            )
            for family in _SCALED_BY
        }

    def _free(self, family: str) -> Ints:
        return self._positions[family][self._positions[family] >= 0]

    def _multiplier(self, b: Floats, by_year: str, by_cohort: str) -> Floats:
        if not (self.terms.year_loadings or self.terms.cohort_loadings):
            return np.ones((*b.shape[:-1], 1))
        year, cells = self.loadings(b, by_year), self.cells
        multiplier = year.take(cells.first, axis=-1) * year.take(cells.second, axis=-1)
        if self.terms.cohort_loadings:
            multiplier *= (self.loadings(b, by_cohort) ** 2).take(cells.cohort, axis=-1)
        return multiplier

    def _add(self, columns: Floats, family: str, member: str, derivative: Floats) -> None:
        """Add to each moment's entry for the loading of its `member`: a year or its cohort."""
        if (family, member) not in self._entries:
            position = self._positions[family][getattr(self.cells, member)]
            moments = np.flatnonzero(position >= 0)
            self._entries[family, member] = moments, position[moments] * len(position) + moments
        moments, entries = self._entries[family, member]
        columns.reshape(*columns.shape[:-2], -1)[..., entries] += derivative.take(moments, axis=-1)

    def _permanent_covariance(self, b: Floats) -> Floats:
        return b.take(self._permanent_at, axis=-1) @ self._design

    def _shocks(self, b: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        rho, sigv1, sige = (b[..., self._at[name], None] for name in ("rho", "sigv1", "sige"))
        theta = b[..., self._at["theta"], None] if self.terms.moving_average else 0 * rho
        return rho, theta, sigv1, sige


class _FreeLoadings(Unanchored):
    def __init__(self, anchored: Levels, free: Levels) -> None:
        super().__init__(free)
        self._free = free
        self._kept = [free.names.index(name) for name in anchored.names]

    def lift(self, b: Floats) -> Floats:
        lifted = np.ones((*b.shape[:-1], len(self.model.names)))
        lifted[..., self._kept] = b
        return lifted

    def anchor(self, b: Floats) -> Floats:
        free, b = self._free, b.copy()
        for family, variances in _SCALED_BY.items():
            first = free.loadings(b, family)[..., :1].copy()
            b[..., free._free(family)] /= first
            b[..., [free._at[name] for name in variances if name in free._at]] *= first**2
        return b[..., self._kept]
