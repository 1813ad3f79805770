"""Measure how near the search comes to the best known policies, and how long it takes.

    python benchmarks/search.py [--seeds N] [NAME ...]

Each problem is a whole `aqmopt run`, with its report. Its time is given as a multiple of that of
`aqmopt run red-vs-renovation`, warm. The script fails if a search misses its targets, ends more
than 0.1% above the best known objective, or takes more than three times as long.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from timing import one_core, print_table

DATA = Path(__file__).resolve().parents[1] / "tests" / "data"
MOST_GAP, MOST_RATIO = 1e-3, 3.0


def timed_run(config: str | dict[str, Any], seed: int) -> tuple[float, dict[str, Any]]:
    """Return the seconds that `aqmopt run` takes in a fresh folder, and its result."""
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(config, str):
            Path(folder, "problem.json").write_text(json.dumps(config), "utf-8")
        source = config if isinstance(config, str) else "problem.json"
        command = [sys.executable, "-m", "aqmopt", "run", source, "--json", "--seed", str(seed)]
        start = time.perf_counter()
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True, text=True)
        return time.perf_counter() - start, json.loads(done.stdout)


def measure(case: dict[str, Any], seeds: int) -> tuple[float, float]:
    """Return the worst gap over the seeds, and the median time."""
    runs = [timed_run(case["config"], seed) for seed in range(seeds)]
    gap = max(result["objective"] / case["best_known"] - 1 for _, result in runs)
    return gap, statistics.median(seconds for seconds, _ in runs)


def main() -> None:
    files = (DATA / f"{name}.json" for name in ("optima", "hard-optima"))
    cases = {case["name"]: case for file in files for case in json.loads(file.read_text("utf-8"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(cases)}")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    unit = statistics.median([timed_run("red-vs-renovation", 0)[0] for _ in range(4)][1:])
    found = {name: measure(cases[name], arguments.seeds) for name in arguments.names or cases}
    print_table(
        ["Problem", "Worst gap", "Time"],
        [
            [name, f"{round(gap, 5) + 0.0:.3%}", f"{seconds / unit:.1f} ×"]
            for name, (gap, seconds) in found.items()
        ],
    )
    print(f"aqmopt run red-vs-renovation took {unit:.1f} s.")
    if any(gap > MOST_GAP or seconds > MOST_RATIO * unit for gap, seconds in found.values()):
        sys.exit("A search was too far off, or too slow.")


if __name__ == "__main__":
    with one_core():
        main()
