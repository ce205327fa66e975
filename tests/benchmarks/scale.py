"""Time and memory on panels the size of a tax register."""

from dataclasses import replace

from tests.benchmarks.measure import OURS, Row, once, python, side_by_side, simulated

# Rewritten by pandas with its defaults, so the file is a user's and not laid out to suit us.
EARNINGS_ONLY = """
import sys, pandas, pyarrow.parquet
names = [name for name in pyarrow.parquet.read_schema(sys.argv[1]).names if name[0] == "y"]
pandas.read_parquet(sys.argv[1], columns=names).to_parquet(sys.argv[1])
"""
READ_AND_COV = "import sys, pandas; pandas.read_parquet(sys.argv[1]).cov()"
SHUFFLE = """
import sys, pandas
pandas.read_parquet(sys.argv[1]).sample(frac=1, random_state=0).to_parquet(sys.argv[1])
"""
# Peak memory within this factor counts as the same.
SAME_MEMORY = 1.15


def register(folder):
    small, large = (
        simulated(folder / f"{people}.parquet", people, 30, "--missing", 0.2)
        for people in (200_000, 2_000_000)
    )
    for path in (small, large):
        once(*python(EARNINGS_ONLY, path))
    tenth, ours, pandas = side_by_side(
        (OURS, small, "y"), (OURS, large, "y"), python(READ_AND_COV, large), rounds=5
    )
    case, ratio = "2,000,000 x 30, 20% missing, Parquet", ours.seconds / pandas.seconds
    measured = f"{ours.seconds:.2f} s; pandas' read and `.cov()` {pandas.seconds:.2f} s"
    yield Row(case, measured, f"{ratio:.2f} of pandas' time", "0.7", ratio <= 0.7)
    measured = f"pandas {pandas.mebibytes:.0f} MiB"
    yield Row("its memory", measured, f"{ours.mebibytes:.0f} MiB", "600 MiB", ours.mebibytes <= 600)
    yield _tenfold("Parquet, from 200,000", tenth, ours)


def formats(folder):
    long = ("--id", "id", "--time", "year")
    for case, ending, layout, shuffled in (
        ("CSV", "csv", (), False),
        ("DTA", "dta", (), False),
        ("sorted long Parquet", "parquet", long, False),
        ("shuffled long Parquet", "parquet", long, True),
    ):
        paths = [
            simulated(folder / f"{people}.{ending}", people, 10, "--missing", 0.2, *layout)
            for people in (500_000, 5_000_000)
        ]
        for path in paths * shuffled:
            once(*python(SHUFFLE, path))
        tenth, whole = side_by_side(*((OURS, path, "y", *layout) for path in paths))
        for path in paths:
            path.unlink()
        row = _tenfold(f"{case}, from 500,000 x 10", tenth, whole)
        # Sorting on disk only has to work; the targets are for files that can be streamed.
        yield replace(row, target="", met=None) if shuffled else row


def cohorts(folder):
    design = ("--modeln", 8, "--cohortn", 20)
    path = simulated(folder / "cohorts.parquet", 500_000, 40, *design, "--missing", 0.1)
    cost = once(OURS, path, "y", *design, "--expvar", "x")
    assert cost.out.startswith("(obs = 16400)")
    case = "500,000 x 40, 20 cohorts, model 8"
    yield Row(
        case, f"{cost.seconds:.0f} s", f"{cost.mebibytes:.0f} MiB", "1 GiB", cost.mebibytes < 1024
    )


def _tenfold(case, tenth, whole):
    time, memory = whole.seconds / tenth.seconds, whole.mebibytes / tenth.mebibytes
    return Row(
        f"ten times the people: {case}",
        f"{tenth.seconds:.2f} to {whole.seconds:.2f} s; "
        f"{tenth.mebibytes:.0f} to {whole.mebibytes:.0f} MiB",
        f"time x {time:.1f}, memory x {memory:.2f}",
        f"x 11, x {SAME_MEMORY}",
        time <= 11 and memory <= SAME_MEMORY,
    )
