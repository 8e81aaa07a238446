"""Does a hypnotic drug shorten the time to fall asleep? 239 patients, before and after two weeks."""

import pandas as pd

import ordmod

data = ordmod.datasets.load_insomnia()

# Each patient answers twice, so the standard errors are clustered by patient.
model = ordmod.cumlogit("severity ~ treat*occasion", data)
fit = model.fit(cov_type="cluster", cov_kwds={"groups": "subject"})
print(fit.summary())

print("\nOdds of taking longer to fall asleep; treat:occasion is the drug's effect beyond placebo")
print(fit.odds_ratios().round(2))

arms = pd.DataFrame(
    {"treat": [0, 0, 1, 1], "occasion": [0, 1, 0, 1]},
    index=["placebo, before", "placebo, after", "drug, before", "drug, after"],
)
print("\nProbability of falling asleep within 30 minutes (severity 1 or 2), with 95% intervals")
print(fit.get_prediction(arms, which="cumprob").summary_frame().xs(2, level="severity").round(3))
