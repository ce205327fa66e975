"""Single small fits, the search, Monte Carlo replications and batches."""

import shlex
from statistics import median

from tests.benchmarks.measure import NLS, REAL_DATA, python
from tests.benchmarks.rows import Row, alone, times

# The two alternate in one process, so that start-up and drift are in neither.
REPLICATION_COST = """
import statistics, sys, time, numpy
from gmmcovearn_cli.options.studies import MonteCarloOptions
from gmmcovearn_cli.workers.pools import single_threaded_blas
from gmmcovearn_cli.studies.montecarlo import Replications
from gmmcovearn_cli.studies.study import Study

replications = Replications(Study.of(MonteCarloOptions, {"no_loadings": True}))
random, drawing, whole = numpy.random.default_rng(0), [], []
with single_threaded_blas():
    for first in range(0, 50 * int(sys.argv[1]), 50):
        start = time.perf_counter()
        for _ in range(50):
            random.standard_normal((9, 2000))
        middle = time.perf_counter()
        replications(range(first, first + 50))
        drawing.append(middle - start), whole.append(time.perf_counter() - middle)
print(20 * statistics.median(drawing), 20 * statistics.median(whole))
"""


def nls(bench):
    both = bench.beside_release(*NLS, "--firstyr", 81, "--yearn", 7, rounds=31)
    yield times("the NLS fit", *both, at_most=1)


def search(bench):
    panels = {
        "NLS": NLS,
        "Males": (REAL_DATA / "Males.csv", "wage", "--id", "nr", "--time", "year"),
    }
    for name, data in panels.items():
        if not data[0].exists():
            yield Row(f"{name}, models 1 to 8", f"needs {data[0].name} in ../shared/data")
            continue
        ours = []
        for modeln in range(1, 3 if bench.trial else 9):
            now, then = bench.beside_release(*data, "--expvar", "exper", "--modeln", modeln)
            ours.append(now)
            yield times(f"{name}, model {modeln}", now, then, at_most=2)
        slowest = max(ours, key=lambda costs: median(cost.seconds for cost in costs))
        yield alone(f"{name}, the slowest of them", slowest, "seconds", "{:.2f} s", at_most=2)


def montecarlo(bench):
    (costs,) = bench.turns(python(REPLICATION_COST, bench.scaled(1500) // 50))
    drawing, whole = zip(*(map(float, cost.out.split()) for cost in costs), strict=True)
    measured = f"{median(whole):.2f} ms; its random numbers {median(drawing):.3f} ms"
    ratios = [a / b for a, b in zip(whole, drawing, strict=True)]
    yield Row("a Table 3 replication", measured, ratios, "{:.1f}", at_most=10)

    def study(reps, jobs):
        return bench.now("montecarlo", "--no-loadings", "--reps", reps, "--jobs", jobs)

    reps = bench.scaled(20_000)
    half = shlex.join(map(str, study(reps // 2, 1)))
    both = bench.turns(study(reps, 2), ("sh", "-c", f"{half} & {half}; wait"))
    yield times("20,000 replications on two workers", *both, "two processes", at_most=1.05)


def batch(bench):
    for country in range(2 if bench.trial else 25):
        design = ("--modeln", 8, "--attrition", 0.05, "--seed", country)
        bench.simulated(f"country{country:02}.csv", 2000 + 200 * country, 8, *design)
    words = ("batch", bench.folder / "*.csv", "y", "--modeln", "all", "--expvar", "x", "--force")
    as_released = ("--no-admissible", "--intervals", "wald")
    now, then, plain = bench.turns(
        bench.now(*words, "--out", bench.folder / "now"),
        bench.release(*words, "--out", bench.folder / "then"),
        bench.now(*words, "--out", bench.folder / "plain", *as_released),
        # These say that some model did not converge, which is a result like any other.
        allowed=(0, 3, 4),
    )
    assert bench.trial or len(list((bench.folder / "now").rglob("*.json"))) >= 200
    yield times("`batch`, 25 countries x 8 models", now, then, at_most=1)
    yield alone("its cores' busy time", now, "busy", "{:.0%}", at_least=0.9)
    yield times(f"the same with `{' '.join(as_released)}`", plain, then, at_most=1)
