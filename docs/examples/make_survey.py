"""Writes the simulated survey that ordmod bundles: python docs/examples/make_survey.py PATH"""

import sys

import numpy as np
import pandas as pd
import pyreadstat
from scipy import special

rng = np.random.default_rng(0)
region, town = np.divmod(np.arange(48).repeat(25), 4)
n, rural = len(region), 1 * (region >= 8)
age = rng.integers(18, 85, n)
income = np.exp(3.4 - 0.3 * rural + 0.5 * rng.normal(size=n)).round(1)
local = rng.normal(0, 0.5, 48)[4 * region + town]
location = 0.02 * (age - 50) + 0.8 * np.log(income / 30) + 0.5 * rural + local
trust = np.digitize(location + rng.logistic(size=n), [-1.5, 0, 1.8]) + 1
# Those with little trust more often withhold their income, and some give no answer at all.
income[rng.uniform(size=n) < special.expit(0.5 - 0.9 * trust)] = np.nan
trust = np.where(rng.uniform(size=n) < 0.05, rng.choice([8, 9], n), trust)
weight = (np.where(rural, 400, 1600) * np.exp(rng.normal(0, 0.3, n))).round(1)
columns = {"trust": trust, "age": age, "income": income, "area": rural + 1}
pyreadstat.write_sav(
    pd.DataFrame(columns | {"region": region + 1, "town": town + 1, "weight": weight}),
    sys.argv[1],
    variable_value_labels={
        "trust": {1: "None", 2: "A little", 3: "Some", 4: "A lot", 8: "Don't know", 9: "Refused"},
        "area": {1: "Urban", 2: "Rural"},
    },
    missing_ranges={"trust": [9]},
    variable_measure={"trust": "ordinal", "area": "nominal"},
    row_compress=True,
)
