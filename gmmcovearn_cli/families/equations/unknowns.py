"""All the values that a model's parameters have on a panel, and where each of them starts."""

from collections.abc import Mapping

import numpy as np

from gmmcovearn_cli.arrays import Floats
from gmmcovearn_cli.families.equations.frame import Frame
from gmmcovearn_cli.families.equations.members import Members
from gmmcovearn_cli.families.equations.program import Program
from gmmcovearn_cli.families.equations.responses import Responses
from gmmcovearn_cli.families.equations.roles import Casting
from gmmcovearn_cli.families.equations.settings import Settings


class Unknowns:
    """Every value of every parameter, whether or not it enters a moment."""

    def __init__(self, program: Program, frame: Frame) -> None:
        self.program, self.members = program, Members(program, frame)
        self.responses = Responses(program, self.members, frame)
        self.settings = Settings.of(program, self.members)
        stems, held = self.members.stems, self.settings.held
        is_one = {name: [held.get(n) == 1 for n in stem.names] for name, stem in stems.items()}
        normalised = [name for name, own in is_one.items() if any(own) and not all(own)]
        self.roles = Casting(
            program, normalised, [name for name, own in is_one.items() if all(own)]
        )
        self.characters = {name: self.roles.character(name) for name in stems}
        self.stem_of = [stem for stem in stems.values() for _ in stem.positions]
        self.linear = np.array([self.characters[stem.name].linear for stem in self.stem_of], bool)
        # The power in which each enters the moments if it sets a shock's size, and otherwise 0.
        self.size_power = np.array([self.roles.sizes.get(stem.name, 0.0) for stem in self.stem_of])
        starts = self.settings.starts | held
        self.start = np.array(
            [
                starts.get(name, 1.0 if linear else self.characters[stem.name].start)
                for name, stem, linear in zip(
                    self.members.names, self.stem_of, self.linear, strict=True
                )
            ]
        )
        self.units = self._units()

    def recast(self, fixed: Mapping[str, float]) -> None:
        """With --fix rho=1 too, an AR(1) is a random walk and its shocks are permanent."""
        stems = self.members.stems.items()
        ones = [name for name, stem in stems if all(fixed.get(each) == 1 for each in stem.names)]
        self.roles = Casting(self.program, (), ones)

    def generic(self, seed: int = 0) -> Floats:
        """A point near the start with no special values, other than those that the file fixes."""
        noise = np.sin((seed + 1.3) * np.arange(1, len(self.start) + 1) ** 1.5)
        roles = np.array([self.characters[stem.name].role for stem in self.stem_of], str)
        # Long ago is still felt under a high persistence.
        start = np.where(roles == "persistence", 0.85, np.where(self.linear, 1.0, self.start))
        moved = start * (1 + 0.1 * noise) + np.where(start, 0.0, self.units * (0.2 + 0.1 * noise))
        held = self.settings.held
        return np.array([held.get(*pair) for pair in zip(self.members.names, moved, strict=True)])

    def check_computable(self, b: Floats, remedy: str) -> None:
        """Refuse a point at which an expression has no value, such as ln(exper) at entry."""
        for _, slot in (*self.responses.coefficients, *self.responses.spreads):
            with np.errstate(all="ignore"):
                fails = ~np.isfinite(np.broadcast_to(slot.cases(b[None])[0], (1, slot.count))[0])
            if fails.any():
                case, names = fails.argmax(), self.members.names
                members = (
                    np.broadcast_to(own, slot.count)[case] for own in slot.positions.values()
                )
                values = [f"{name} = {own[case]:g}" for name, own in slot.clocks.items()]
                values += [f"{names[k]} = {b[k]:.3g}" for k in members]
                where = f" at {', '.join(values)}" if values else ""
                advice = f", or {remedy}" if slot.positions else ""
                raise slot.expression.place.error(
                    f"This has no finite value{where}. Change the expression{advice}."
                )

    def _units(self) -> Floats:
        """Below 1 for a parameter that a large number multiplies, such as a rate per year."""
        steepest = np.ones(len(self.start))
        for _, slot in (*self.responses.coefficients, *self.responses.spreads):
            with np.errstate(all="ignore"):
                value, partials = slot.cases(self.start[None], slot.positions)
                for key, slope in partials.items():
                    ratio = np.nan_to_num(np.abs(slope) / np.maximum(np.abs(value), 1), posinf=0)
                    own = slot.positions[key]
                    steepest[own] = np.maximum(steepest[own], ratio.max())
        return 1 / steepest
