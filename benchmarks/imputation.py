"""What dropping incomplete rows does to an estimate, and what imputing them does.

Run as ``python benchmarks/imputation.py [samples]``. It prints the figures of docs/imputation.md.
"""

import sys
from inspect import signature

import numpy as np
import pandas as pd
from statsmodels.imputation.mice import MICEData

import ordmod

FORMULA, LEVELS = "y ~ x + z", ["low", "middle", "high"]


def sample(rng, n):
    """Both effects are 1. x is lost in 70% of the rows where y and z are both high or both low, else 10%."""
    x, z = rng.normal(size=(2, n))
    y = np.digitize(x + z + rng.logistic(size=n), [-1, 1])
    whole = pd.DataFrame({"y": pd.Categorical.from_codes(y, LEVELS, ordered=True), "x": x, "z": z})
    return whole, whole.assign(x=whole["x"].mask(rng.uniform(size=n) < np.where((y - 1) * z > 0, 0.7, 0.1)))


def imputed(data, m, rng):
    # Before 0.15, statsmodels draws from NumPy's global generator.
    seeded = {"rng": rng} if "rng" in signature(MICEData).parameters else {}
    imputer = MICEData(data.assign(y=data["y"].cat.codes), **seeded)
    imputer.update_all(5)
    return [data.assign(x=imputer.next_sample()["x"].to_numpy(copy=True)) for _ in range(m)]


def simulate(samples, m=10, n=400, seed=0):
    rng, rows = np.random.default_rng(seed), []
    for _ in range(samples):
        whole, data = sample(rng, n)
        fits = {
            "nothing missing": ordmod.cumlogit(FORMULA, whole).fit(),
            "rows dropped": ordmod.cumlogit(FORMULA, data.dropna()).fit(),
            "imputed and pooled": ordmod.pool(
                [ordmod.cumlogit(FORMULA, own).fit() for own in imputed(data, m, rng)]
            ),
        }
        for name, fit in fits.items():
            row = {"analysis": name, "parallel rejected": fit.test_parallel().pvalue < 0.05}
            for term, (lower, upper) in fit.conf_int().iloc[:2].iterrows():
                row |= {f"mean {term}": fit.params[term], f"coverage {term}": lower < 1 < upper}
            rows.append(row)
    return pd.DataFrame(rows).groupby("analysis", sort=False).mean()


if __name__ == "__main__":
    print(simulate(int(sys.argv[1]) if len(sys.argv) > 1 else 300).round(3).to_string())
