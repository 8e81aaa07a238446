"""Timing, memory and R peers for the benchmark scripts."""

import os
import platform
import shutil
import statistics
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ordmod


@dataclass(frozen=True)
class Timing:
    """The median seconds from formula to standard errors, and a value such as the log-likelihood."""

    seconds: float
    value: float


def time_python(
    fit: Callable[[], Any], repeats: int, value: Callable[[Any], float] = attrgetter("llf"), inner: int = 1
) -> Timing:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        for _ in range(inner):
            result = fit()
            np.asarray(result.bse)
        times.append((time.perf_counter() - start) / inner)
    return Timing(statistics.median(times), float(value(result)))


def time_call(call: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    """Its result, and the median seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return result, statistics.median(times)


def peak_bytes(fit: Callable[[], Any]) -> int:
    """The most memory that Python and NumPy held at once during the fit, beyond what they held before."""
    tracemalloc.start()
    np.asarray(fit().bse)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run_r(code: str) -> str:
    return subprocess.run(["Rscript", "-"], input=code, capture_output=True, text=True, check=True).stdout


def has_r(package: str) -> bool:
    return bool(shutil.which("Rscript")) and "TRUE" in run_r(f'cat(requireNamespace("{package}"))')


def time_r(
    package: str,
    call: str,
    data: pd.DataFrame,
    factors: list[str],
    repeats: int,
    inner: int = 1,
    errors: str = "vcov(fit)",
    value: str = "logLik(fit)",
) -> Timing | None:
    """Time `call` on the data frame ``d``, whose columns are numbers or `factors`; None without R."""
    if not has_r(package):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        coded = data.assign(**{name: pd.factorize(data[name], sort=True)[0] for name in factors})
        coded.to_numpy(float).T.tofile(path)
        output = run_r(f"""
            suppressMessages(library({package}))
            d <- as.data.frame(matrix(readBin("{path.as_posix()}", "double", {data.size}), {len(data)}))
            names(d) <- c({", ".join(map(repr, data.columns))})
            for (name in c({", ".join(map(repr, factors))})) d[[name]] <- factor(d[[name]])
            once <- function() {{ fit <- {call}; errors <- sqrt(diag({errors})); fit }}
            times <- numeric({repeats})
            for (r in 1:{repeats}) times[r] <- system.time(for (i in 1:{inner}) fit <- once())[["elapsed"]]
            cat(sprintf("%.17g", c(median(times) / {inner}, as.numeric({value}))))
        """)
    return Timing(*map(float, output.split()[-2:]))


def compare(name: str, ours: Timing, peer: Timing | None, tolerance: float, at_least: bool = False) -> None:
    """Print a peer's time as a ratio to ours. Log-likelihoods must agree, or with `at_least` favour us."""
    if peer is None:
        print(f"  {name}: skipped, not installed")
        return
    gap = ours.value - peer.value
    if gap < -tolerance or (gap > tolerance and not at_least):
        raise SystemExit(f"{name} reached log-likelihood {peer.value}, but ordmod {ours.value}")
    ratio = peer.seconds / ours.seconds
    print(f"  {name}: {peer.seconds:.4g} s = {ratio:.1f}x ordmod; log-likelihood difference {gap:+.1e}")


def describe_machine() -> None:
    print(f"ordmod {ordmod.__version__}, Python {platform.python_version()}, NumPy {np.__version__}")
    print(f"{platform.machine()}, {os.cpu_count()} cores")
    if shutil.which("Rscript"):
        print(run_r('cat(R.version.string, "with", basename(extSoftVersion()[["BLAS"]]), La_library())'))
