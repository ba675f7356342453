"""A back-test with bids, on this checkout and on an earlier commit. Run it on an idle machine."""

import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import cyclopts
from workload_benchmark import CHECKOUT, as_in_the_papers, installed

import pbux


def main(
    prices: Path,
    *,
    against: str,
    system: str = "ieee-39",
    day: str = "all",
    days: str = "all",
    look_ahead: int = 24,
    scenarios: int = 10,
    gap: float = 1e-4,
) -> None:
    """Print the time of each whole process, and what it earned.

    Args:
        prices: A CSV file with a year of hourly prices.
        against: The earlier commit.
        system: A bundled system, or a folder.
        day: The date on which the warm-up begins.
        days: How many, with the warm-up.
        look_ahead: Steps that each decision sees beyond its day.
        scenarios: So many of the last days.
        gap: Of each solve.
    """
    flags = [f"--prices={prices.resolve()}", f"--look-ahead={look_ahead}"]
    flags += [] if day == "all" else [f"--day={day}", f"--days={days}"]
    flags += ["--sales=free", "--bid", "--threads=1", f"--scenarios={scenarios}", f"--gap={gap}"]
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for name, home in (("checkout", CHECKOUT), (against, installed(against, Path(folder)))):
            out, started = Path(folder) / f"{len(seconds)}.nc", perf_counter()
            command = [sys.executable, "-m", "pbux", "backtest", "profit", system, *flags, f"--out={out}"]
            subprocess.run(command + as_in_the_papers(home), cwd=home, stdout=subprocess.DEVNULL, check=True)
            seconds.append(perf_counter() - started)
            result = pbux.load(out)
            earned = f"{result.objective.item():.0f} $ of {result.foresight.item():.0f} $ with foresight"
            print(f"{name}: {seconds[-1]:.0f} s, {result.status.item()}, {earned}", flush=True)
    print(f"{seconds[1] / seconds[0]:.2f} times as fast")


if __name__ == "__main__":
    cyclopts.run(main)
