"""A model file on a panel's moments, as the estimator takes it."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from gmmcovearn_cli.arrays import Floats
from gmmcovearn_cli.estimation.model import Model, Scatter, Walls
from gmmcovearn_cli.estimation.parameters import Index, Parameter, faults_of
from gmmcovearn_cli.families.equations.derived import Derived, Parts
from gmmcovearn_cli.families.equations.frame import Frame
from gmmcovearn_cli.families.equations.limits import Limits
from gmmcovearn_cli.families.equations.program import Program
from gmmcovearn_cli.families.equations.settings import spelled_out
from gmmcovearn_cli.families.equations.unknowns import Unknowns
from gmmcovearn_cli.messages import Note
from gmmcovearn_cli.records import record

# A derivative below this, at a point with no special values, is a rounding error.
_NO_EFFECT = 1e-12
# Restarts: this many for each parameter that is not linear, and fewer where each is dear.
_GUESSES_EACH, _GUESS_BUDGET, _FEWEST_GUESSES = 6, 150_000, 4
# An entry of a sweep takes as long as this many multiplications in a matrix product.
_COST_OF_AN_ENTRY = 250


@record
class _Outline:
    """What the models of one file on one panel share. The `kept` members enter a moment."""

    unknowns: Unknowns
    kept: list[int]
    parameters: list[Parameter]
    typical: Floats


class Equations(Model):
    """Its parameters are those values that enter some moment. `variant` tells models apart."""

    def __init__(self, outline: _Outline, derived: Derived, variant: Hashable) -> None:
        self._outline, self.derived, self._variant = outline, derived, variant
        self.unknowns, self.kept, self.parameters = (
            outline.unknowns,
            outline.kept,
            outline.parameters,
        )
        settings, names = self.unknowns.settings, set(self.names)
        self.own_fixes = {name: value for name, value in settings.held.items() if name in names}
        ties = ([name for name in own if name in names] for own in settings.ties)
        self.own_ties = [own for own in ties if len(own) > 1]
        self.overhead = _COST_OF_AN_ENTRY * derived.responses.size
        self._linear_stems = {n for n, own in self.unknowns.characters.items() if own.linear}
        stems = {self.unknowns.stem_of[k].name for k in self.kept} - self._linear_stems
        size = max(derived.count * len(self.kept), 1) + derived.responses.size // 10
        affordable = max(_GUESS_BUDGET // size, _FEWEST_GUESSES)
        self.default_starts = 2 + min(_GUESSES_EACH * len(stems), affordable)
        self.is_size = self.unknowns.size_power[self.kept] > 0
        self._linear_members = np.array(self.kept, np.intp)[self.linear]

    @classmethod
    def of(
        cls, program: Program, frame: Frame, parts: Parts, sizes: Floats, variant: Hashable
    ) -> "Equations":
        """For averages of these parts, which are of about these `sizes`."""
        unknowns = Unknowns(program, frame)
        unknowns.check_computable(
            unknowns.start, "give other values in a line such as `start rho = .5`"
        )
        derived = Derived(unknowns.responses, parts, len(sizes))
        slopes = np.abs(derived.with_slopes(generic := unknowns.generic())[1])
        kept = np.flatnonzero(~(slopes.max(axis=0) <= _NO_EFFECT)).tolist()
        # A variance's size is a part of what it would be, were it alone to explain its moments.
        with np.errstate(all="ignore"):
            alone = np.abs(sizes) @ slopes / (slopes**2).sum(axis=0)
        typical = np.where(
            unknowns.linear & (alone > 0) & (alone < np.inf), 0.3 * alone, unknowns.units
        )
        # The same for one that enters as a power, as a standard deviation does.
        power, value = unknowns.size_power, np.abs(generic)
        with np.errstate(all="ignore"):
            size = value * (0.3 * power * alone / value) ** (1 / power)
        typical = np.where((power > 0) & (size > 0) & (size < np.inf), size, typical)
        parameters = [_parameter(unknowns, k, float(typical[k]), kept) for k in kept]
        return cls(_Outline(unknowns, kept, parameters, typical), derived, variant)

    def on(self, parts: Parts, count: int) -> "Equations":
        """The same parameters, for other averages of the same people's covariances."""
        derived = Derived(self.unknowns.responses, parts, count)
        return Equations(self._outline, derived, self._variant)

    def starting_at(self, b: Floats) -> "Equations":
        """The same model, with other start values."""
        parameters = [replace(p, start=v) for p, v in zip(self.parameters, b.tolist(), strict=True)]
        return Equations(replace(self._outline, parameters=parameters), self.derived, self._variant)

    @property
    def key(self) -> Hashable:
        return self._variant

    @property
    def left_out(self) -> list[str]:
        """The values that enter no moment."""
        kept = set(self.kept)
        return [name for k, name in enumerate(self.unknowns.members.names) if k not in kept]

    @property
    def every_parameter(self) -> list[Parameter]:
        """With those that are left out, which a simulation of the levels may still need."""
        return [
            _parameter(self.unknowns, k, 1.0, self.kept) for k in range(len(self.unknowns.start))
        ]

    def whole(self, b: Floats, filler: Floats | None = None) -> Floats:
        """All the members. Those that are left out have their starts, or else the `filler`'s."""
        start = self.unknowns.start if filler is None else filler
        if len(self.kept) == len(start):
            return b
        whole = np.zeros((*b.shape[:-1], len(start)), b.dtype) + start
        whole[..., self.kept] = b
        return whole

    def predict(self, b: Floats) -> Floats:
        return self.derived(self.whole(b))

    def jacobian(self, b: Floats) -> Floats:
        slopes = self.derived.with_slopes(self.whole(b))[1]
        return slopes if len(self.kept) == slopes.shape[-1] else slopes[..., self.kept]

    def with_linear_columns(self, b: Floats) -> tuple[Floats, Floats]:
        value, slopes = self.derived.with_slopes(self.whole(b), self._linear_stems)
        return value, slopes[..., self._linear_members]

    def guesses(self, target: Floats, count: int, random: Scatter) -> Floats:
        """All values of a parameter move together, except loadings, which get a trend each."""
        stems = [self.unknowns.stem_of[k] for k in self.kept]
        free = {s.name: s for s, linear in zip(stems, self.linear, strict=True) if not linear}
        points = np.tile(self.start, (count, 1))
        for name in free:
            character = self.unknowns.characters[name]
            own = np.flatnonzero([stem.name == name for stem in stems])
            # One draw from each of `count` equal stretches, so that a few still cover the range.
            order = np.argsort(random.uniform(0, 1, count))
            draws = np.interp(
                (order + random.uniform(0, 1, count)) / count, [0, 1], character.spread
            )
            if character.role in ("loading", "effect"):
                points[:, own] = draws[:, None] ** np.linspace(0, 1, len(own))
            else:
                points[:, own] = draws[:, None] * self.typical[own]
        return points

    def normalised(self, b: Floats) -> Floats:
        characters = [self.unknowns.characters[self.unknowns.stem_of[k].name] for k in self.kept]
        is_even = [each.is_squared or each.role == "effect" for each in characters]
        b = np.where(is_even, np.abs(b), b)
        may_flip = [p.role == "persistence" for p in self.parameters] | self.is_size
        for place in np.flatnonzero(may_flip & (b < 0)):
            # A lone standard deviation has no sign, nor has rho if all lags are even.
            twins = np.array([b, b])
            twins[1, place] *= -1
            if np.allclose(self.predict(twins[0]), self.predict(twins[1]), rtol=1e-12, atol=0):
                b = twins[1]
        return b

    def is_usual(self, b: Floats) -> bool:
        twinned = [each.within == (-1, 1) for each in self.parameters]
        return bool((np.abs(b[twinned]) <= 1).all())

    def faults(self, b: Floats) -> list[Note]:
        faults = faults_of(self.parameters, self.named(b))
        codes = {note.code for note in faults}
        beyond = self.walls.crossed(b) if self.walls else []
        return faults + [note for note in beyond if note.code not in codes]

    @cached_property
    def walls(self) -> Walls | None:
        characters = self.unknowns.characters.items()
        nonnegative = [n for n, own in characters if own.role in ("variance", "loading", "effect")]
        paired = [name for name, own in characters if own.between and name in self.names]
        limits = Limits(self.unknowns.responses, [*nonnegative, "age"], paired)
        if not limits.faults:
            return None
        faults, edges = zip(*limits.faults, strict=True)
        return Walls(_Margins(self, limits, self._outline.typical), faults, edges)

    def spelled(self, text: str, option: str) -> str:
        return spelled_out(text, self.unknowns.members, option)


@record
class _Margins:
    model: Equations
    limits: Limits
    typical: Floats

    def __call__(self, b: Floats) -> tuple[Floats, Floats]:
        points = self.model.whole(b.reshape(int(np.prod(b.shape[:-1])), b.shape[-1]))
        with np.errstate(all="ignore"):
            margins, slopes = self.limits.margins(points, self.typical)
        shape = (*b.shape[:-1], margins.shape[1])
        return margins.reshape(shape), slopes[..., self.model.kept].reshape(*shape, b.shape[-1])


def _parameter(unknowns: Unknowns, position: int, typical: float, kept: list[int]) -> Parameter:
    names, stem = unknowns.members.names, unknowns.stem_of[position]
    name, own = names[position], unknowns.characters[stem.name]
    number = stem.numbers[position - stem.offset] if stem.by else 0
    start = float(unknowns.start[position])
    if name not in unknowns.settings.starts | unknowns.settings.held:
        if unknowns.size_power[position]:
            start = typical
        elif own.linear:
            start = typical if own.role == "variance" else 0.0
    is_paired = own.between and all(names.index(each) in kept for each in own.between)
    return Parameter(
        name,
        own.role,
        unknowns.roles.part(stem.name) if own.linear else None,
        start,
        typical,
        own.linear,
        Index(stem.name, number, cast(Any, stem.by)) if stem.by else None,
        own.between if is_paired else None,
        own.within,
    )
