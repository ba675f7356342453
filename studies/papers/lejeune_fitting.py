"""Table 2 of Lejeune, Dehghanian and Ma: curves fitted to synthetic offers."""

import warnings

import numpy as np

import pbux
from pbux.demand.curves import CURVES
from pbux.demand.fitting import Fit
from studies.papers.chapter import Chapter, listed
from studies.papers.evidence import Range, Verdict, positive

PRICES, NOISE, DRAWS, CLOSE = np.linspace(18, 77, 365), 0.05, 100, 0.05
PRINTED = {
    "linear": (0.0117, None, 0.941),
    "exponential": (0.0197, None, 0.894),
    "logit": (0.0967, 4.83, 0.986),
}


def fitted(curve: str, seed: int) -> Fit:
    rates = CURVES[curve]().acceptance(PRICES) + np.random.default_rng(seed).normal(0, NOISE, len(PRICES))
    with warnings.catch_warnings(action="ignore", category=pbux.InputWarning):  # of rates beyond 0 and 1
        return pbux.fit(PRICES, rates, curve, seed)


def fitting(chapter: Chapter) -> None:
    chapter.section(
        "Table 2",
        "the fitted curves",
        f"""
        The offers are synthetic, as the paper's are: {len(PRICES)} prices from 18 to 77 $/MWh, each with the
        acceptance of a known curve plus normal noise. The known curves are the paper's estimates. It does not
        give the noise, which is assumed to have a standard deviation of {NOISE}. 80% of the points are
        fitted, and R² is of the rest. pbux's figures are means over {DRAWS} seeded draws. The picture is the
        supplement's Figures 1 to 3, for the first draw.
        """,
    )
    fits = {curve: [fitted(curve, seed) for seed in range(DRAWS)] for curve in CURVES}
    rows, errors = {}, []
    for curve, (tau, nu, r2) in PRINTED.items():
        taus, nus, r2s = (
            [getattr(fit, name) for fit in fits[curve]] for name in ("tau", "nu", "r2_held_out")
        )
        rows[curve] = (tau, nu, r2), (np.mean(taus), nu and np.mean(nus), np.mean(r2s))
        errors += [
            Range.of_mean(abs(np.divide(found, true) - 1)) for found, true in ((taus, tau), (nus, nu)) if true
        ]
    chapter.beside(["AcceptanceCurve", "tau", "nu", "R²"], rows, [".4f", ".2f", ".3f"])
    with chapter.figure("Synthetic offers and the curve that is fitted to them", 1, 3, sharey=True) as each:
        for axes, (curve, (fit, *_)) in zip(each, fits.items(), strict=True):
            axes.plot(fit.points.price, fit.points.accepted, ".", color="C1", markersize=2)
            axes.plot(PRICES, fit.acceptance(PRICES))
            axes.set(title=curve.capitalize(), xlabel="Price ($/MWh)")
        each[0].set(ylabel="Acceptance")
    chapter.finding(
        f"Least squares learns each curve from synthetic offers. Taken as within {CLOSE:.0%}",
        f"The mean error of a parameter is {Range.spanning(*errors):.1%}",
        positive(*(-error - -CLOSE for error in errors)),
    )
    paper, ours = (listed((row[side][2] for row in rows.values()), ".3f") for side in (0, 1))
    chapter.finding(f"R² is {paper}", f"{ours}, which follows from the assumed noise", Verdict.NOT_COMPARABLE)
