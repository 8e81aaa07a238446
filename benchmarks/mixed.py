"""Speed and memory of mixed models, against R's clmm: python benchmarks/mixed.py"""

import io

import numpy as np
import pandas as pd
from harness import compare, describe_machine, has_r, peak_bytes, run_r, time_python, time_r

import ordmod

COLUMNS = [f"x{j}" for j in range(6)]
FIXED = "y ~ " + " + ".join(COLUMNS)


def simulate(clusters, slope=0.0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(6 * clusters, 6)), columns=COLUMNS)
    g, effects = np.repeat(np.arange(clusters), 6), rng.normal(size=(2, clusters))
    latent = data.to_numpy() @ np.linspace(-0.5, 0.5, 6) + effects[0, g] + slope * effects[1, g] * data.x0
    return data.assign(g=g, y=np.digitize(latent + rng.logistic(size=len(g)), [-2, -0.5, 0.5, 2]))


def fitter(formula, data, n_points):
    return lambda: ordmod.cumlogit(formula, data).fit(n_points=n_points, progress=False)


def against_clmm(title, formula, data, factors, n_points):
    ours = time_python(fitter(formula, data, n_points), 5)
    print(f"\n{title}: {ours.seconds:.4g} s")
    peer = time_r("ordinal", f"clmm({formula}, data=d, nAGQ={n_points})", data, factors, 1)
    compare("ordinal::clmm", ours, peer, 1e-3, at_least=True)


def course_ratings():
    if not has_r("lme4"):
        print("\nInstEval: skipped, lme4 is not installed")
        return
    data = pd.read_csv(
        io.StringIO(run_r('write.csv(lme4::InstEval[c("y", "service", "s", "d")], row.names=FALSE)'))
    )
    formula = "y ~ service + (1|s) + (1|d)"
    against_clmm("InstEval, first 10,000 rows (target 10x)", formula, data[:10_000], ["y", "s", "d"], 1)
    fit = fitter(formula, data, 1)
    seconds, peak = time_python(fit, 1).seconds, peak_bytes(fit)
    print(f"  all {len(data):,} rows (target under 2 GB): {seconds:.3g} s, {peak / 1e9:.2f} GB")


def growth():
    print("\nFrom 10,000 to 100,000 clusters of 6")
    for n_points in 11, None:
        fits = [fitter(FIXED + " + (1|g)", simulate(clusters), n_points) for clusters in (10_000, 100_000)]
        small, large = (time_python(fit, repeats).seconds for fit, repeats in zip(fits, (3, 1), strict=True))
        memory = peak_bytes(fits[1]) / peak_bytes(fits[0])
        print(
            f"  n_points={n_points}: {small:.3g} s to {large:.3g} s; time {large / small:.1f}x, memory "
            f"{memory:.1f}x"
        )


if __name__ == "__main__":
    describe_machine()
    against_clmm(
        "1,000 clusters of 6, intercept, 11 points (target 200x)",
        FIXED + " + (1|g)",
        simulate(1000),
        ["y", "g"],
        11,
    )
    against_clmm(
        "500 clusters of 6, intercept and slope, Laplace (target 30x)",
        FIXED + " + (1 + x0|g)",
        simulate(500, 0.7),
        ["y", "g"],
        1,
    )
    course_ratings()
    growth()
