"""Speed of smooth terms, against R's mgcv: python benchmarks/smooth.py"""

import warnings

import numpy as np
import pandas as pd
from harness import describe_machine, time_python, time_r

import ordmod

FORMULA = "y ~ s(x0) + s(x1) + s(x2)"
HEADLINE = "severity ~ treat*occasion + s(time)"


def simulate(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["x0", "x1", "x2"])
    latent = (
        np.sin(2 * np.pi * data.x0)
        + np.exp(2 * data.x1) / 3
        + 4 * (data.x2 - 0.5) ** 2
        + rng.logistic(size=n)
    )
    return data.assign(y=np.digitize(latent, [-0.5, 0.8, 2, 3.2]) + 1)


def fitter(formula, data, **options):
    def fit():
        result = ordmod.cumlogit(formula, data, **options).fit(progress=False)
        assert result.converged
        assert len(result.smooth_terms)
        return result

    return fit


def against_mgcv():
    data = simulate(100_000)
    fit = fitter(FORMULA, data)
    ours = time_python(fit, 5)
    print(f"\n100,000 rows, three smooths, 5 levels (target 5x): {ours.seconds:.3g} s")
    # R is handed our probabilities as further columns, and reports its largest difference from them.
    call = "gam(" + FORMULA.replace(")", ", bs='cr')") + ", family=ocat(R=5), data=d, method='REML')"
    gap = "max(abs(predict(fit, type='response') - as.matrix(d[5:9])))"
    peer = time_r("mgcv", call, data.join(fit().predict().add_prefix("p")), [], 1, value=gap)
    if peer is None:
        print("  mgcv::gam: skipped, not installed")
    else:
        print(
            f"  mgcv::gam: {peer.seconds:.3g} s = {peer.seconds / ours.seconds:.1f}x ordmod; probabilities "
            f"within {peer.value:.1e}"
        )
        if not peer.value < 0.01:
            raise SystemExit("mgcv and ordmod disagree")
    print(
        "  ten times the rows: "
        f"{time_python(fitter(FORMULA, simulate(1_000_000)), 1).seconds / ours.seconds:.1f}x the time"
    )


def headline():
    data = ordmod.datasets.simulate_trial(2000)
    print(f"\n{HEADLINE}, 2,000 subjects with 6 visits")
    for name, fit in {
        "alone": fitter(HEADLINE, data),
        "with (1 | subject)": fitter(HEADLINE + " + (1 | subject)", data),
        "by GEE with a global odds ratio": fitter(HEADLINE, data, groups="subject", association="global"),
    }.items():
        print(f"  {name}: {time_python(fit, 3, lambda result: result.nobs).seconds:.3g} s")


if __name__ == "__main__":
    # With so many rows, ten knots are nearly all used.
    warnings.filterwarnings("ignore", "The basis of")
    describe_machine()
    against_mgcv()
    headline()
