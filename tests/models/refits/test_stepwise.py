"""Stepwise selection, against R's step on clm fits and against the fits that it should have compared."""

import pickle

import numpy as np
import pytest
from support import close, simulate

import ordmod
from ordmod import cumlogit

DATA = simulate(5).assign(h=lambda d: np.take(list("uvw"), d.index * 7 // 5 % 3))
CLUSTERED = simulate(6, sd=1).assign(t=lambda d: d.index // 40, noise=lambda d: np.sin(1e3 * d.x))


def test_the_paths_are_those_of_r():
    """step(clm(y ~ g*h + x*z + b)), and step(clm(y ~ 1), scope = ~ g*h + x*z + b, k = log(400))"""
    chosen = cumlogit("y ~ g*h + x*z + b", DATA).fit().step()
    assert chosen.path.change.tolist() == ["", "- x:z", "- z"]
    close(chosen.path.aic.to_numpy(), [1240.41247, 1240.09269, 1238.09587], 1e-8)
    close(chosen.params, cumlogit("y ~ g + h + x + b + g:h", DATA).fit().params, 1e-10)
    again = pickle.loads(pickle.dumps(chosen))
    assert again.path.equals(chosen.path)
    assert "ignore that search" in " ".join(str(again.summary()).split())
    forward = cumlogit("y ~ 1", DATA).fit().step("~ g*h + x*z + b", criterion="bic").path
    assert forward.change.tolist() == ["", "+ x", "+ b"]
    close(forward.bic.to_numpy(), [1300.60260, 1265.07343, 1264.75926], 1e-8)


def test_a_lower_scope_offsets_and_random_effects_stay():
    fit = cumlogit("y ~ x + noise + z + offset(o) + (1 | id)", CLUSTERED).fit(n_points=1)
    chosen = fit.step({"lower": "~ z"}, criterion="bic")
    assert chosen.model.formula == "y ~ x + z + offset(o) + (1 | id)"
    assert chosen.n_points == 1


def test_the_rows_stay_fixed():
    data = CLUSTERED.assign(noise=lambda d: d.noise.mask(d.index % 4 == 0))
    expected = cumlogit("y ~ x", data.dropna()).fit().llf
    close(cumlogit("y ~ x + noise", data).fit().step(criterion="bic").llf, expected, 1e-10)
    with pytest.warns(ordmod.DataWarning, match="300 of 400"):
        close(cumlogit("y ~ x", data).fit().step("~ . + noise", criterion="bic").llf, expected, 1e-10)


def test_qic_for_gee_sandwiches_and_surveys():
    gee = cumlogit("y ~ x + noise", CLUSTERED, groups="id").fit()
    close(gee.step().path.qic[0], gee.qic, 1e-10)
    with pytest.raises(ordmod.InputError, match="criterion='qic'"):
        gee.step(criterion="aic")
    # Weights of any size give the criterion of Lumley and Scott, which for equal ones is the QIC.
    survey = ordmod.Survey(np.full(400, 250.0), psu="id")
    fit = cumlogit("y ~ x + noise", CLUSTERED, survey=survey).fit()
    trace = np.trace(-fit.model.hessian(fit.params) @ fit.cov_params()) / 250
    close(fit.step().path.qic[0], 2 * trace - 2 * fit.llf / 250, 1e-7)
    close(fit.step().path.qic[0], gee.qic, 1e-3)


@pytest.mark.parametrize("criterion", ["wald", "bic"])
def test_it_finds_the_term_that_is_not_parallel(criterion):
    rng = np.random.default_rng(1)
    data = simulate(1, n=1500)
    cuts = np.array([[-1], [0], [1]]) - 0.5 * data.x.to_numpy() - np.outer([0.8, 0.2, -0.5], data.b)
    data["y"] = (rng.logistic(size=len(data)) > cuts).sum(axis=0)
    chosen = cumlogit("y ~ x + b + z", data).fit().step(criterion=criterion, nonparallel="only")
    assert sorted(chosen.path.change) == ["", "x parallel", "z parallel"]
    close(chosen.params, cumlogit("y ~ x + z", data, nonparallel="~ b").fit().params, 1e-8)
    if criterion == "wald":
        free, term = cumlogit("y ~ x + b + z", data, nonparallel=True).fit(), chosen.path.change[1][0]
        close(chosen.path.pvalue[1], free.wald_test(f"{term}@0|1 = {term}@1|2 = {term}@2|3").pvalue, 1e-8)
    both = cumlogit("y ~ x + b + z", data).fit().step(criterion=criterion, nonparallel=True)
    assert sorted(both.path.change) == ["", "- z", "b non-parallel"]


def test_a_transitions_lags_and_a_smooths_margin_are_not_reported_as_dropped():
    chain = ordmod.transition("y ~ x + noise", CLUSTERED, "id", time="t").fit().step(criterion="bic")
    assert chain.path.change.tolist() == ["", "- noise"]
    smooth = cumlogit("y ~ noise + s(x, k=4)", CLUSTERED).fit().step(criterion="wald")
    assert smooth.model.formula == "y ~ s(x, k=4)"
