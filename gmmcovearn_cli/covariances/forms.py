"""Scores: each person's part in Q linear functions of the moments, under V weightings.

    score_q = sum of a_kq (d_first[k] d_second[k] - c_k), over the moments k that the person is in

These are quadratic forms in the person's S deviations d. There are two ways to work them out, and
which is cheaper depends on where the loadings a are zero.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gmmcovearn_cli.arrays import Bools, Floats, Ints
from gmmcovearn_cli.covariances.gap_tables import GapTables
from gmmcovearn_cli.covariances.kernels import Runs, aligned
from gmmcovearn_cli.data.people import People
from gmmcovearn_cli.records import record

# Going over an array costs about this many of a matrix product's multiplications, a number.
_ELEMENTWISE = 4
# Arithmetic on arrays that stay in place, to be done again whenever they hold other people.
_Steps = list[Callable[[], object]]


@record
class Scores:
    """For one cohort: those of the Q functions that depend on its moments, which are `places`."""

    places: Ints
    series: slice
    centre: Floats
    forms: "_ByPivots | _ByProducts"

    @classmethod
    def of(
        cls,
        centre: Floats,
        pairs: Ints,
        loadings: Floats,
        fitted: Floats,
        count: Ints,
        is_long: bool = True,
    ) -> "Scores":
        """Values are taken about `centre`, and the products of (2, K) `pairs` about `fitted`.

        `loadings` is (V, K, Q). The `count` of people behind each moment affects only the speed.
        Unless the pass `is_long`, no time goes into choosing the cheaper way.
        """
        series = slice(pairs.min(), pairs.max() + 1)
        nonzero = (loadings != 0).any(axis=0)
        places = np.flatnonzero(nonzero.any(axis=0))
        first, second = np.sort(pairs, axis=0) - series.start
        terms = _Terms(len(centre[series]), first, second, nonzero[:, places])
        pattern: _Pivots | _Circle = _Pivots.of(terms)
        if is_long:
            circle, weightings = _Circle.of(terms), len(loadings)
            pattern = circle if circle.cost(weightings) < pattern.cost(weightings) else pattern
        forms = pattern.forms(loadings[:, :, places], fitted, int(count.max()))
        return cls(places[pattern.order], series, centre[series], forms)

    def in_runs(self, people: People) -> Iterator[Floats]:
        """(V, len(places), n), times the weights, for each run of people in turn.

        It is the same array each time, and is 0 past the last person.
        """
        values = people.values[self.series]
        seen = values == values
        runs = Runs(values, seen, self.centre, self.forms.cells_each)
        scores, steps = self.forms.steps(runs, has_gaps=not seen.all())
        for run in runs:
            for step in steps:
                step()
            scores[..., run.stop - run.start :] = 0.0
            if people.weight is not None:
                scores[..., : run.stop - run.start] *= people.weight[run]
            yield scores

    def __call__(self, people: People) -> Floats:
        """(V, len(places), n) for everyone."""
        pieces = [scores.copy() for scores in self.in_runs(people)]
        return np.concatenate(pieces, axis=-1)[..., : people.count]


@record
class _Terms:
    """Term k pairs the series first[k] <= second[k] of `size`. Form q has it if nonzero[k, q]."""

    size: int
    first: Ints
    second: Ints
    nonzero: Bools


@record
class _Pivots:
    """The way that never forms a person's products, for models with a loading for each year.

    A form whose terms all hold the same series t, its pivot, is d_t (k . d): one row of a matrix
    product. Any other form is d'K d: a row for each series. The single forms begin with some
    `rounds`, in which the pivots run through all the series in order.
    """

    terms: _Terms
    single: Ints
    pivot: Ints
    full: Ints
    rounds: int

    @classmethod
    def of(cls, terms: _Terms) -> "_Pivots":
        each = np.arange(len(terms.first))
        holds = np.zeros((terms.size, len(each)))
        holds[terms.first, each] = holds[terms.second, each] = 1
        in_every_term = (holds @ terms.nonzero) == terms.nonzero.sum(axis=0)
        is_single = in_every_term.any(axis=0)
        single = np.flatnonzero(is_single)
        pivot = in_every_term.argmax(axis=0)[single]
        order = np.lexsort((pivot, np.tril(pivot[:, None] == pivot).sum(axis=1)))
        rounds = int(np.bincount(pivot, minlength=terms.size).min())
        return cls(terms, single[order], pivot[order], np.flatnonzero(~is_single), rounds)

    @property
    def order(self) -> Ints:
        """Which form each row of the scores is."""
        return np.concatenate([self.single, self.full])

    @property
    def height(self) -> int:
        return len(self.single) + len(self.full) * self.terms.size

    def cost(self, weightings: int) -> int:
        """In multiplications a person. The centres take as many as the products."""
        return 2 * weightings * self.height * (self.terms.size + _ELEMENTWISE)

    def forms(self, loadings: Floats, fitted: Floats, people: int) -> "_ByPivots":
        both = np.array([loadings, loadings * fitted[:, None]])
        size, first, second = self.terms.size, self.terms.first, self.terms.second
        term, form = np.nonzero(self.terms.nonzero[:, self.single])
        # In a single form the pivot is one of each term's two series; the rest is the other.
        other = (first + second)[term] - self.pivot[form]
        singles = np.zeros((*both.shape[:2], len(self.single), size))
        singles[..., form, other] = both[..., term, self.single[form]]
        fulls = np.zeros((*both.shape[:2], len(self.full), size, size))
        fulls[..., first, second] = both[..., self.full].mT
        tables = GapTables.of(fulls[1]) if GapTables.are_worthwhile(fulls[1], people) else None
        cells_each = len(loadings) * self.height
        rows = np.concatenate([singles, fulls.reshape(*both.shape[:2], -1, size)], axis=2)
        return _ByPivots(rows, tables, self.pivot, self.rounds, cells_each)


@record
class _ByPivots:
    """`rows`, (2, V, height, S), multiply the deviations on side 0, and the mask on side 1."""

    rows: Floats
    tables: GapTables | None
    pivot: Ints
    rounds: int
    cells_each: int

    def steps(self, runs: Runs, has_gaps: bool) -> tuple[Floats, _Steps]:
        """The array for each run's scores, and the steps that work them out."""
        values, mask = runs.both
        scores, steps = self._sums(self.rows[0], values, runs.in_bulk)
        if not has_gaps:
            centres, of_mask = self._sums(self.rows[1], np.ones((len(mask), 1)), in_bulk=False)
        elif not (self.tables and runs.in_bulk):
            centres, of_mask = self._sums(self.rows[1], mask, runs.in_bulk)
        else:
            split = len(self.pivot)
            centres, of_mask = self._sums(self.rows[1, :, :split], mask, in_bulk=True)
            # For all the runs at once, since threads wait for one another between short steps.
            known = self.tables.look_up(runs.seen).reshape(len(scores), -1, runs.seen.shape[1])

            def centre_full_forms() -> None:
                own = known[..., runs.current]
                scores[:, split:, : own.shape[-1]] -= own

            of_mask.append(centre_full_forms)
        centred = scores[:, : centres.shape[1]]
        return scores, [*steps, *of_mask, partial(np.subtract, centred, centres, out=centred)]

    def _sums(self, rows: Floats, vectors: Floats, in_bulk: bool) -> tuple[Floats, _Steps]:
        (size, count), split = vectors.shape, len(self.pivot)
        weightings, full, whole = len(rows), (rows.shape[1] - split) // size, self.rounds * size
        products = aligned(*rows.shape[:2], count)

        def by_series(array: Floats, start: int, number: int) -> Floats:
            shape = weightings, number, size, array.shape[-1]
            return array[:, start : start + number * size].reshape(shape)

        forms, of_forms = by_series(rows, split, full), by_series(products, split, full)
        in_rounds, rest = by_series(products, 0, self.rounds), products[:, whole:split]
        steps: _Steps = [partial(np.matmul, rows, vectors, out=products)]
        if in_bulk:
            # Small matrix products need no copying, and work on six rows at a time. K is upper
            # triangular, so its later rows need only the later series.
            half = size // 12 * 6
            pieces = [
                (by_series(rows, 0, self.rounds), vectors, in_rounds),
                (rows[:, whole:split], vectors, rest),
                (forms[..., :half, :], vectors, of_forms[..., :half, :]),
                (forms[..., half:, half:], vectors[half:], of_forms[..., half:, :]),
            ]
            steps = [partial(np.matmul, a, b, out=out) for a, b, out in pieces if out.size]
        if full:
            sums = np.empty((weightings, full, count))
            steps.append(partial(np.einsum, "vqsn,sn->vqn", of_forms, vectors, out=sums))
            steps.append(partial(np.copyto, products[:, split : split + full], sums))
        # Whole rounds need no copy of the vectors.
        steps.append(partial(np.multiply, in_rounds, vectors, out=in_rounds))
        if split > whole:
            steps.append(lambda: np.multiply(rest, vectors[self.pivot[whole:]], out=rest))
        return products[:, : split + full], steps


@record
class _Circle:
    """The way that forms the products of a run of people, for forms that share many of them.

    With the series set round a circle, every pair lies at most half way round. So term k is the
    series `start[k]` times that `lag[k]` places on, and one multiplication makes all products.
    `confined` is the one lag that each form's terms have, or -1 if they have several.
    """

    size: int
    lag: Ints
    start: Ints
    confined: Ints

    @classmethod
    def of(cls, terms: _Terms) -> "_Circle":
        apart = terms.second - terms.first
        wraps = apart > terms.size // 2
        lag = np.where(wraps, terms.size - apart, apart)
        has_lag = np.equal.outer(np.arange(lag.max() + 1.0), lag).astype(float) @ terms.nonzero > 0
        confined = np.where(has_lag.sum(axis=0) == 1, has_lag.argmax(axis=0), -1)
        return cls(terms.size, lag, np.where(wraps, terms.second, terms.first), confined)

    @property
    def order(self) -> Ints:
        """Which form each row of the scores is."""
        return np.argsort(self.confined, kind="stable")

    @property
    def height(self) -> int:
        return (int(self.lag.max()) + 1) * self.size

    def cost(self, weightings: int) -> int:
        """In multiplications a person."""
        each = np.where(self.confined < 0, self.height, self.size)
        return 4 * _ELEMENTWISE * self.height + weightings * int(each.sum())

    def forms(self, loadings: Floats, fitted: Floats, _people: int) -> "_ByProducts":
        at = self.lag * self.size + self.start
        centres = np.zeros(self.height)
        spread = np.zeros((len(loadings), len(self.confined), self.height))
        centres[at], spread[..., at] = fitted, loadings.mT
        blocks = []
        for lag in sorted(set(self.confined.tolist())):
            own = slice(None) if lag < 0 else slice(lag * self.size, (lag + 1) * self.size)
            blocks.append((own, np.ascontiguousarray(spread[:, self.confined == lag, own])))
        cells_each = self.height + len(loadings) * len(self.confined)
        return _ByProducts(centres.reshape(-1, self.size, 1), blocks, spread.shape[:2], cells_each)


@record
class _ByProducts:
    """Each of the `blocks` is some of the products, and the loadings of the next forms on them."""

    centres: Floats
    blocks: list[tuple[slice, Floats]]
    shape: tuple[int, ...]
    cells_each: int

    def steps(self, runs: Runs, has_gaps: bool) -> tuple[Floats, _Steps]:
        """The array for each run's scores, and the steps that work them out."""
        both = runs.both
        lags, (_, size, count) = len(self.centres), both.shape
        longer, products = aligned(2, size + lags - 1, count), aligned(lags, size, count)
        # [lag, t] is the series that lies `lag` places round the circle from t.
        strides = longer.strides[0], longer.strides[1], *longer.strides[1:]
        turned = np.ndarray((2, *products.shape), longer.dtype, longer, strides=strides)
        steps: _Steps = [
            partial(np.concatenate, [both, both[:, : lags - 1]], axis=1, out=longer),
            partial(np.multiply, turned[0], both[0], out=products),
            partial(np.subtract, products, self.centres, out=products),
        ]
        if has_gaps:
            steps += [partial(np.multiply, products, m, out=products) for m in (turned[1], both[1])]
        scores, flat, done = aligned(*self.shape, count), products.reshape(-1, count), 0
        for own, loadings in self.blocks:
            out = scores[:, done : (done := done + loadings.shape[1])]
            steps.append(partial(np.matmul, loadings, flat[own], out=out))
        return scores, steps
