"""A sweep on one worker and on two. Run it on an otherwise idle machine."""

from time import perf_counter

import cyclopts
import numpy as np

import pbux
from pbux.models import WillingnessToPay


def main(*, points: int = 80) -> None:
    """Time so many points of `wtp` on ieee-24. Each time includes starting and stopping the cluster."""
    taus, times = np.linspace(0.07, 0.12, points), []
    for workers in (1, 2):
        started = perf_counter()
        archive = pbux.sweep("ieee-24", WillingnessToPay(), tau=taus, workers=workers)
        times.append(perf_counter() - started)
        print(f"workers={workers}: {times[-1]:.1f} s, {int((archive.status == 'optimal').sum())} optimal")
    print(f"two workers are {times[0] / times[1]:.2f} times as fast as one")


if __name__ == "__main__":
    cyclopts.run(main)
