"""The cost of diagnostics and effects, in fits of the same model: python benchmarks/checks.py"""

from fixed import FORMULA, simulate
from harness import describe_machine, peak_bytes, time_call

import ordmod

if __name__ == "__main__":
    describe_machine()
    data = simulate(100_000)
    fit, seconds = time_call(lambda: ordmod.cumlogit(FORMULA, data).fit(), 7)
    influence = time_call(fit.get_influence, 5)[1]
    print(f"\n100,000 rows, 20 predictors: a fit takes {seconds:.3g} s")
    print(f"  one-step influence (target 10 fits): {influence:.3g} s = {influence / seconds:.1f} fits")
    data = simulate(1_000_000)
    fit, seconds = time_call(lambda: ordmod.cumlogit(FORMULA, data).fit(), 3)
    effects = time_call(fit.get_margeff, 3)[1]
    print(f"\n1,000,000 rows, 20 predictors: a fit takes {seconds:.3g} s")
    print(f"  marginal effects with errors (target 5 fits): {effects:.3g} s = {effects / seconds:.1f} fits")
    print(
        f"  their memory: {peak_bytes(lambda: fit.get_margeff() and fit) / 1e6:.0f} MB, for a design of 160 "
        "MB"
    )
