"""Model 1 from CSV, standard errors included, beside the same fit in R's lavaan."""

import re
import shutil
import subprocess

from tests.benchmarks.measure import OURS, ROOT, SHARED, Row, python, side_by_side, simulated

PEER = SHARED / "bench" / "lavaan_model1.R"
# Both programs get what a researcher would export: the earnings, to seven digits.
TRIM = """
import sys, pandas
panel = pandas.read_parquet(sys.argv[1]).filter(regex="^(id|y)")
panel.to_csv(sys.argv[2], index=False, float_format="%.7g")
"""


def compare(folder):
    if not _has_peer():
        yield Row("lavaan", f"skipped: needs {PEER.name}, r-cran-lavaan and r-cran-data.table")
        return
    yield _race("NLS sample", ROOT / "sample_data" / "nls.csv", "lwage", 81, 7, 2, rounds=11)
    for name, missing, target, rounds in (("balanced", 0, 5, 3), ("20% missing", 0.2, 50, 1)):
        source = simulated(folder / "panel.parquet", 200_000, 15, "--missing", missing)
        side_by_side(python(TRIM, source, folder / "panel.csv"), rounds=1)
        yield _race(f"200,000 x 15, {name}", folder / "panel.csv", "y", 1, 15, target, rounds)


def _has_peer():
    if not (PEER.exists() and shutil.which("Rscript")):
        return False
    check = ["Rscript", "-e", "library(lavaan); library(data.table)"]
    return subprocess.run(check, capture_output=True, check=False).returncode == 0


def _race(case, path, stub, first, years, target, rounds):
    ours, theirs = side_by_side(
        (OURS, path, stub, "--firstyr", first, "--yearn", years),
        ("Rscript", PEER, path, stub, first, years),
        rounds=rounds,
    )
    rhos = [float(re.search(r"\brho[ |]+(\S+)", cost.out)[1]) for cost in (ours, theirs)]
    assert abs(rhos[0] - rhos[1]) < 1e-3, f"The two programs disagree on rho: {rhos}"
    ratio = theirs.seconds / ours.seconds
    measured = f"{ours.seconds:.2f} s; lavaan {theirs.seconds:.2f} s"
    return Row(case, measured, f"{ratio:.1f} times as fast", f"{target} times", ratio >= target)
