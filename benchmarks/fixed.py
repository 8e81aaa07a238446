"""Speed and memory of fits to independent data, against R and statsmodels: python benchmarks/fixed.py"""

import numpy as np
import pandas as pd
from harness import compare, describe_machine, peak_bytes, time_python, time_r
from statsmodels.miscmodels.ordinal_model import OrderedModel

import ordmod

COLUMNS = [f"x{j}" for j in range(20)]
FORMULA = "y ~ " + " + ".join(COLUMNS)


def simulate(n, continuous=False):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, len(COLUMNS))), columns=COLUMNS)
    latent = data.to_numpy() @ np.linspace(-0.5, 0.5, len(COLUMNS)) + rng.logistic(size=n)
    return data.assign(y=latent if continuous else np.digitize(latent, [-2, -0.5, 0.5, 2]))


def fitter(data, formula=FORMULA):
    return lambda: ordmod.cumlogit(formula, data).fit(progress=False)


def ordered_model(data, formula):
    return lambda: OrderedModel.from_formula(formula, data, distr="logit").fit(
        method="bfgs", maxiter=500, disp=0
    )


def many_rows():
    data = simulate(1_000_000)
    ours, design = time_python(fitter(data), 5), len(data) * len(COLUMNS) * 8
    print(f"\n1,000,000 rows, 20 predictors, 5 levels (target 8x the quicker peer): {ours.seconds:.4g} s")
    compare("rms::lrm", ours, time_r("rms", f"lrm({FORMULA}, d)", data, ["y"], 3), 1e-3)
    compare("ordinal::clm", ours, time_r("ordinal", f"clm({FORMULA}, data=d)", data, ["y"], 3), 1e-3)
    print(f"  extra memory (target under 4x the design): {peak_bytes(fitter(data)) / design:.2f}x")


def wine():
    data, formula = ordmod.datasets.load_wine()[["rating", "temp", "contact"]], "rating ~ temp + contact"
    # Fits this short feel every change in the machine's load, so the two take turns and keep their best.
    call, turns = f"clm({formula}, data=d)", []
    for _ in range(7):
        turns.append(
            (
                time_python(fitter(data, formula), 3, inner=100),
                time_r("ordinal", call, data, list(data), 3, 100),
            )
        )
    ours, peer = (
        side[0] and min(side, key=lambda timing: timing.seconds) for side in zip(*turns, strict=True)
    )
    print(f"\nThe 72-row wine model, repeated (target 1x clm): {ours.seconds:.4g} s")
    compare("ordinal::clm", ours, peer, 1e-6)
    compare("OrderedModel", ours, time_python(ordered_model(data.astype({"rating": int}), formula), 5), 1e-4)


def continuous_and_growth():
    levels, distinct = simulate(100_000), simulate(100_000, continuous=True)
    five, ours = time_python(fitter(levels), 7), time_python(fitter(distinct), 7)
    print(f"\n100,000 rows, 20 predictors, 5 levels: {five.seconds:.4g} s")
    compare("OrderedModel", five, time_python(ordered_model(levels, FORMULA), 1), 1e-2)
    print(
        f"  all responses distinct (target within 10x): {ours.seconds:.4g} s = "
        f"{ours.seconds / five.seconds:.1f}x"
    )
    print("\nFrom 100,000 to 1,000,000 rows")
    for name, small, timing, continuous in (
        ("5 levels", levels, five, False),
        ("distinct", distinct, ours, True),
    ):
        large = simulate(1_000_000, continuous)
        slower = time_python(fitter(large), 3).seconds / timing.seconds
        print(
            f"  {name}: time {slower:.1f}x, memory "
            f"{peak_bytes(fitter(large)) / peak_bytes(fitter(small)):.1f}x"
        )


if __name__ == "__main__":
    describe_machine()
    many_rows()
    wine()
    continuous_and_growth()
