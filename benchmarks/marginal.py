"""Speed and memory of GEE, against R's geepack and statsmodels: python benchmarks/marginal.py"""

import time
import warnings

import numpy as np
import statsmodels.api as sm
from harness import describe_machine, peak_bytes, time_python, time_r
from mixed import COLUMNS, FIXED, simulate

import ordmod


def fitter(data, association="global"):
    return lambda: ordmod.cumlogit(FIXED, data, groups="g", association=association).fit(progress=False)


def seconds(fit, repeats=3):
    return time_python(fit, repeats, lambda result: result.params["x0"]).seconds


def against_peers():
    data = simulate(5000)
    ours = time_python(fitter(data), 5, lambda result: result.params["x0"])
    print(f"\n5,000 clusters of 6, a common global odds ratio (target 10x geepack): {ours.seconds:.4g} s")
    call = f'ordgee({FIXED.replace("y ~", "ordered(y) ~")}, id=g, data=d, corstr="exchangeable")'
    peer = time_r("geepack", call, data, [], 3, errors="fit$vbeta", value="0")
    if peer is None:
        print("  geepack::ordgee: skipped, not installed")
    else:
        print(
            f"  geepack::ordgee, for its time alone: {peer.seconds:.4g} s = "
            f"{peer.seconds / ours.seconds:.1f}x ordmod"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start, structure = time.perf_counter(), sm.cov_struct.GlobalOddsRatio("ordinal")
        fit = sm.OrdinalGEE(data.y, data[COLUMNS], data.g, cov_struct=structure).fit()
        theirs, gap = time.perf_counter() - start, abs(np.asarray(fit.params)[4] - ours.value)
    print(
        f"  statsmodels OrdinalGEE: {theirs:.4g} s = {theirs / ours.seconds:.0f}x ordmod; first slopes "
        f"differ by {gap:.1e}"
    )
    # It estimates the odds ratio in another way, so the slopes agree only to a part of their error.
    if not gap < 0.01:
        raise SystemExit("statsmodels and ordmod disagree")
    for association in "independence", "local", "exchangeable":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ordmod.DataWarning)
            print(f"  ordmod with association={association!r}: {seconds(fitter(data, association)):.3g} s")


def growth():
    fits = [fitter(simulate(clusters)) for clusters in (10_000, 100_000)]
    (small, large), memory = map(seconds, fits), peak_bytes(fits[1]) / peak_bytes(fits[0])
    print(f"\nFrom 10,000 to 100,000 clusters: {small:.3g} s to {large:.3g} s")
    print(f"  time {large / small:.1f}x, memory {memory:.1f}x")


def one_large_cluster():
    data = simulate(2000)
    rows = np.arange(len(data))
    large, single = (seconds(fitter(data.assign(g=g), None), 15) for g in (rows.clip(9999), rows))
    print(f"\nIndependence, 12,000 rows: {single:.3g} s as single rows")
    print(f"  with 10,000 of them in one cluster (target 1x): {large / single:.2f}x")


if __name__ == "__main__":
    describe_machine()
    against_peers()
    growth()
    one_large_cluster()
