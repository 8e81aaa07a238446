"""The cost of a survey's errors, by linearization and by replicates: python benchmarks/survey.py"""

import numpy as np
from fixed import FORMULA, simulate
from harness import describe_machine, time_call, time_python

import ordmod


def sampled(n, n_strata):
    rng = np.random.default_rng(1)
    return simulate(n).assign(
        w=rng.uniform(1, 5, n), stratum=rng.integers(n_strata, size=n), psu=rng.integers(2, size=n)
    )


def fitter(data, **design):
    survey = ordmod.Survey("w", "stratum", "psu", **design)
    return lambda: ordmod.cumlogit(FORMULA, data, survey=survey).fit(progress=False)


def linearization():
    data = sampled(1_000_000, 500)
    # Whole-number weights that count as frequencies give a weighted fit without any sandwich.
    data["w"] = data.w.round()
    plain = time_python(lambda: ordmod.cumlogit(FORMULA, data, weights="w").fit(progress=False), 5)
    ours = time_python(fitter(data), 5)
    print(f"\n1,000,000 rows, 20 predictors, 1,000 units: {ours.seconds:.3g} s against {plain.seconds:.3g} s")
    print(f"  linearization adds {ours.seconds / plain.seconds - 1:.2f} fits (target under 0.5)")


def replicates():
    data = sampled(10_000, 25)

    ours = time_python(fitter(data, method="jackknife"), 3)
    one, both = time_call(fitter(data), 5)[1], time_call(fitter(data, method="jackknife", n_jobs=2), 3)[1]
    print(f"\n10,000 rows, 50 jackknife replicates: {ours.seconds:.3g} s, or {both:.3g} s in two processes")
    print(f"  a replicate costs {(ours.seconds - one) / 50 / one:.2f} fits")


if __name__ == "__main__":
    describe_machine()
    linearization()
    replicates()
