"""The variables of a fitted model that are an AR(1) or a random walk, for a calibration."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from gmmcovearn_cli.arrays import Floats, Ints
from gmmcovearn_cli.families.equations.algebra import evaluate, key_of
from gmmcovearn_cli.families.equations.model import Equations
from gmmcovearn_cli.families.equations.program import EQUATION, Program, Rule, Term
from gmmcovearn_cli.families.equations.syntax import CLOCKS, Node, names_in
from gmmcovearn_cli.families.markov import Component


def components_of(model: Equations, b: Floats) -> list[dict[str, Any]]:
    """Those whose only other terms are shocks of the same period, in the order written."""
    unknowns, found = model.unknowns, []
    program = unknowns.program
    clock = next((name for name in ("exper", "age") if name in program.uses), None)
    # A start in the first wave is that of no one age, where people have ages.
    rule = Rule("entry" if clock else "first")
    for name in (each for each in program.rules if each in unknowns.responses.schedule.since):
        own_past = unknowns.roles.only_own_past(name)
        terms = [term for term in program.terms if term.target == name and term is not own_past]
        shocks = [term for term in terms if term.rule == EQUATION]
        start = [term for term in terms if term.rule == rule]
        has_start = rule in program.rules[name] and all(map(partial(_is_shock, program), start))
        is_plain = all(map(partial(_is_shock, program), shocks))
        if (
            own_past
            and shocks
            and is_plain
            and program.personal.isdisjoint(t.source for t in shocks)
        ):
            with np.errstate(all="ignore"):
                found.append(
                    _Life(model, b, clock, has_start).component(own_past, shocks, start)._asdict()
                )
    return found


def _is_shock(program: Program, term: Term) -> bool:
    return term.source in program.shocks and not term.lag


class _Life:
    """Expressions at each age, in every cohort and year of the panel: (cohorts, years, ages)."""

    def __init__(self, model: Equations, b: Floats, clock: str | None, has_start: bool) -> None:
        self._unknowns, self._clock, self._has_start = model.unknowns, clock, has_start
        self._b = model.whole(b, np.full(len(model.unknowns.start), np.nan))
        frame = model.unknowns.responses.frame
        seen = frame.values_of(self._clock) if self._clock else [0]
        self._ages = np.arange(0 if has_start else seen[0], seen[-1] + 1)
        # Where people enter at different ages, the chain follows one of the middle age.
        entry_age = int(np.median(frame.entry - frame.birth)) if self._clock == "exper" else 0
        self._clocks: dict[str, Ints] = {
            "cohort": np.array(frame.cohorts)[:, None, None],
            "year": np.arange(frame.waves[0] + 1, max(frame.waves[-1], frame.waves[0] + 1) + 1)[
                :, None
            ],
            "exper": self._ages,
            "age": self._ages + entry_age,
        }

    def component(self, own_past: Term, shocks: Sequence[Term], start: Sequence[Term]) -> Component:
        clocks = self._clocks
        # Without ages, the start is that of the first wave alone.
        at_start = clocks if self._clock else clocks | {"year": clocks["year"][:1] - 1}
        return Component(
            own_past.target,
            self._clock,
            self._ages.tolist(),
            self._mean(self._at(own_past.coefficient, clocks)),
            self._mean(self._variance(shocks, clocks)),
            self._mean(self._variance(start, at_start))[0] if self._has_start else None,
        )

    def _variance(self, terms: Sequence[Term], clocks: Mapping[str, Ints]) -> Any:
        spreads = {frozenset(each[:2]): each.expression for each in self._unknowns.program.spreads}
        return sum(
            self._at(one.coefficient, clocks)
            * self._at(other.coefficient, clocks)
            * self._at(spread, clocks)
            for one in terms
            for other in terms
            if (spread := spreads.get(frozenset([one.source, other.source])))
        )

    def _at(self, expression: Node, clocks: Mapping[str, Ints]) -> Any:
        members, values = self._unknowns.members, dict[Hashable, Any]()
        for node in names_in(expression):
            if node.name in CLOCKS:
                values[node.name] = 1.0 * clocks[node.name]
            elif (stem := members.stems[node.name]).by and key_of(node) == node.name:
                values[node.name] = self._b[stem.holding(clocks[stem.by])]
            else:
                values[key_of(node)] = self._b[members.chosen(node)[0]]
        return evaluate(expression, values)[0]

    def _mean(self, values: Any) -> list[float]:
        """Over the cohorts and years in which it is known."""
        own = (np.zeros((1, 1, len(self._ages))) + values).reshape(-1, len(self._ages))
        means: list[float] = (np.nansum(own, axis=0) / (own == own).sum(axis=0)).tolist()
        return means
