"""Every benchmark, or the named ones: python -m tests.benchmarks [NAME ...]

Run it while the machine is idle. The exit code says whether every target was met.
"""

import compileall
import sys
import tempfile
from pathlib import Path

from tests.benchmarks import against_lavaan, many_fits, scale
from tests.benchmarks.measure import ROOT, machine

BENCHMARKS = {
    "lavaan": against_lavaan.compare,
    "search": many_fits.search,
    "register": scale.register,
    "formats": scale.formats,
    "cohorts": scale.cohorts,
    "montecarlo": many_fits.montecarlo,
    "batch": many_fits.batch,
}


def main(names):
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(
            f"No benchmark is named {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}."
        )
    # As pip does when it installs a package; an editable one may have no bytecode yet.
    compileall.compile_dir(ROOT / "gmmcovearn_cli", quiet=1)
    print(f"{machine()}\n\n| case | measured | result | target | met |\n{'|---' * 5}|", flush=True)
    missed = 0
    for name in names or BENCHMARKS:
        with tempfile.TemporaryDirectory() as folder:
            for row in BENCHMARKS[name](Path(folder)):
                verdict = {True: "yes", False: "**no**", None: ""}[row.met]
                cells = (row.case, row.measured, row.result, row.target, verdict)
                print(f"| {' | '.join(cells)} |", flush=True)
                missed += row.met is False
    return missed > 0


sys.exit(main(sys.argv[1:]))
