"""Time and memory on panels the size of a tax register."""

from tests.benchmarks.measure import LONG, once, python
from tests.benchmarks.rows import Row, alone, memory, times

# Rewritten by pandas with its defaults, so the file is a user's and not laid out to suit us.
EARNINGS_ONLY = """
import sys, pandas, pyarrow.parquet
names = [name for name in pyarrow.parquet.read_schema(sys.argv[1]).names if name[0] == "y"]
pandas.read_parquet(sys.argv[1], columns=names).to_parquet(sys.argv[1])
"""
READ = "import sys, pandas; pandas.read_parquet(sys.argv[1])"
SHUFFLE = """
import sys, pandas
pandas.read_parquet(sys.argv[1]).sample(frac=1, random_state=0).to_parquet(sys.argv[1])
"""


def register_files(bench):
    """The register, and a tenth of it."""
    paths = [
        bench.simulated(f"{people}.parquet", people, 30, "--missing", 0.2)
        for people in (2_000_000, 200_000)
    ]
    for path in paths:
        once(*python(EARNINGS_ONLY, path))
    return paths


def register(bench):
    large, small = register_files(bench)
    fit = ("y", "--json", "-")
    now, then, tenth, read, cov = bench.turns(
        bench.now(large, *fit),
        bench.release(large, *fit),
        bench.now(small, *fit),
        python(READ, large),
        python(f"{READ}.cov()", large),
        rounds=5,
    )
    yield times("the register: 2,000,000 x 30, 20% missing, Parquet", now, then, at_most=0.75)
    yield memory("its memory", now, then)
    yield alone("its memory itself", now, "mebibytes", "{:.0f} MiB", at_most=600)
    gaps = [_largest_gap(a.results["se"], b.results["se"]) for a, b in zip(now, then, strict=True)]
    yield Row("its standard errors' largest relative change", "", gaps, "{:.0e}", at_most=1e-9)
    yield times("its time beside only reading it", now, read, "pandas")
    yield times("its time beside reading it and `.cov()`", now, cov, "pandas", at_most=0.7)
    yield from tenfold("Parquet, from 200,000 x 30", now, tenth)


def hip(bench):
    path, larger = (_careers(bench, people) for people in (500_000, 1_500_000))
    fit = ("y", *LONG, "--expvar", "x")
    now, then, thrice = bench.turns(
        bench.now("hip", path, *fit),
        bench.release("hip", path, *fit),
        bench.now("hip", larger, *fit),
        rounds=5,
    )
    yield times("`hip`, 500,000 x 20, long Parquet", now, then, at_most=0.5)
    yield memory("its memory", now, then)
    yield memory("its memory with three times the people", thrice, now, "500,000:")


def changes(bench):
    now, then = bench.beside_release("changes", _careers(bench, 500_000), "y", *LONG)
    yield times("`changes`, 500,000 x 20, long Parquet", now, then, at_most=1)


def formats(bench):
    for case, ending, layout in (
        ("CSV", "csv", ()),
        ("DTA", "dta", ()),
        ("sorted long Parquet", "parquet", LONG),
        ("shuffled long Parquet", "parquet", LONG),
    ):
        if case.startswith("shuffled"):
            paths = sorted(bench.folder.iterdir(), reverse=True)
            for path in paths:
                once(*python(SHUFFLE, path))
        else:
            for path in bench.folder.iterdir():
                path.unlink()
            paths = [
                bench.simulated(f"{people:08}.{ending}", people, 10, "--missing", 0.2, *layout)
                for people in (5_000_000, 500_000)
            ]
        whole, tenth = bench.turns(*(bench.now(path, "y", *layout) for path in paths))
        yield from tenfold(f"{case}, from 500,000 x 10", whole, tenth)


def tenfold(case, whole, tenth):
    """Time in proportion to the people, and flat memory."""
    yield times(f"ten times the people: {case}", whole, tenth, "a tenth", at_most=11)
    yield memory("its memory", whole, tenth, "a tenth")


def _careers(bench, people):
    options = ("--long", "--missing", 0.2)
    return bench.simulated(f"{people}.parquet", people, 20, *options, process=("--process", "hip"))


def _largest_gap(values, others):
    return max(abs(values[name] / other - 1) for name, other in others.items())
