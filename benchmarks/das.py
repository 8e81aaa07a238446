"""The simulation of Das, Roy & Chattopadhyay, section 5: python benchmarks/das.py [replicates]

Each of 100 subjects has 4 sites with 4 visits, and logit P(Y <= l) = lambda_l + beta x + u + sin(pi t).
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ordmod

TRUTH = pd.Series([-2, -1.5, -1, 0.5, 1, 0.6], ["lambda0", "lambda1", "lambda2", "beta", "sigma2", "rho"])
# Table 1 of the paper. Its bias is not always its estimate less the truth, so the estimate is used.
PAPER = {
    "t": ([-1.8059, -1.419, -1.155, 0.5178, 0.9137, 0.6], [0.3802, 0.3334, 0.3866, 0.0152, 0.0128, 0]),
    "s(t, bs='bs', k=8)": (
        [-2.0319, -1.507, -1.003, 0.4968, 0.9677, 0.6],
        [0.0435, 0.0227, 0.0161, 0.0097, 0.002, 0],
    ),
}


def simulate(seed):
    rng = np.random.default_rng(seed)
    g, site = np.divmod(np.arange(1600) // 4, 4)
    x, t = rng.normal(size=100)[g], rng.uniform(-1, 1, 1600)
    u = 0.6**0.5 * rng.normal(size=100)[g] + 0.4**0.5 * rng.normal(size=400)[4 * g + site]
    y = np.digitize(rng.logistic(size=1600) - 0.5 * x - u - np.sin(np.pi * t), TRUTH[:3])
    return pd.DataFrame({"g": g, "site": site, "x": x, "t": t, "y": y})


def estimates(term, data):
    fit = ordmod.cumlogit(f"y ~ x + {term} + cs(site | g)", data).fit(n_points=4, progress=False)
    params = fit.params
    return [
        *fit.thresholds,
        -params["x"],
        params["sd(site|g)"] ** 2,
        params["corr(site|g)"],
        fit.aic,
        fit.converged,
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ordmod.BoundaryWarning)
    samples = [simulate(seed) for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100)]
    for term in *PAPER, "s(t)":
        runs = np.array([estimates(term, data) for data in samples])
        errors = pd.DataFrame(runs[:, :6], columns=TRUTH.index) - TRUTH
        table = pd.DataFrame({"bias": errors.mean(), "MSE": (errors**2).mean()})
        if term in PAPER:
            table["paper bias"], table["paper MSE"] = PAPER[term][0] - TRUTH, PAPER[term][1]
        print(f"\n{term}: mean AIC {runs[:, 6].mean():.1f}; {runs[:, 7].sum():.0f} of {len(runs)} converged")
        print(table.round(4))
