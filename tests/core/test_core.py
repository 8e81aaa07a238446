"""Links and families against high-precision arithmetic and their definitions."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FAMILIES, close, jacobian, probabilities

from ordmod.core.compress import compress
from ordmod.core.links import LINKS
from ordmod.design.spec import ModelSpec

EXACT = {
    "logit": (lambda x: 1 / (1 + mp.exp(-x)), lambda x: 1 / (1 + mp.exp(x))),
    "probit": (mp.ncdf, lambda x: mp.ncdf(-x)),
    "cloglog": (lambda x: -mp.expm1(-mp.exp(x)), lambda x: mp.exp(-mp.exp(x))),
    "loglog": (lambda x: mp.exp(-mp.exp(-x)), lambda x: -mp.expm1(-mp.exp(-x))),
    "cauchit": (lambda x: mp.atan2(1, -x) / mp.pi, lambda x: mp.atan2(1, x) / mp.pi),
}


def make(family, link):
    return ModelSpec(link=link, **FAMILIES[family]).make_family()


@pytest.mark.parametrize("link", LINKS)
def test_link_tails_keep_relative_accuracy(link):
    points = [-200.0, -30, -9, -4.7, -1, 0.2, 2, 5, 9, 30, 200]
    for ours, exact in zip([LINKS[link].log_cdf, LINKS[link].log_sf], EXACT[link], strict=True):
        with mp.workdps(330):
            expected = [[float(d) for d in mp.diffs(lambda t, f=exact: mp.log(f(t)), x, 3)] for x in points]
        found, expected = np.transpose(ours(np.array(points), 3)), np.array(expected)
        np.testing.assert_allclose(found[:, :3], expected[:, :3], rtol=1e-10, atol=1e-300)
        np.testing.assert_allclose(found[:, 3], expected[:, 3], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("link", LINKS)
def test_quantile_function_inverts(link):
    p = np.array([1e-6, 0.2, 0.5, 0.99])
    np.testing.assert_allclose(LINKS[link].cdf(LINKS[link].ppf(p)), p, rtol=1e-9)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(("a", "b"), [(-60, -59), (-12, -11.9), (7, 7.5), (45, 46), (-40, 40), (0.3, 0.3001)])
def test_cumulative_interval_far_in_a_tail(link, a, b):
    cdf, sf = EXACT[link]

    def exact(s, t):
        return mp.log(sf(s) - sf(t) if a > 0 else cdf(t) - cdf(s))

    terms = make("cumulative", link).terms(np.array([[a], [b]], float), np.array([1]), np.array([1]), 2, 2)
    found = [terms.loglik[0], *terms.gradient[:, 0], *terms.hessian()[[0, 0, 1], [0, 1, 1], 0]]
    with mp.workdps(120):
        expected = [
            float(mp.diff(exact, (a, b), n)) for n in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
        ]
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("family", FAMILIES)
@given(seed=st.integers(0, 10**6), n_cuts=st.integers(1, 5))
def test_intervals_of_levels_follow_the_definition(family, link, seed, n_cuts):
    rng, ours = np.random.default_rng(seed), make(family, link)
    eta = np.cumsum(rng.uniform(0.2, 0.7, n_cuts)) - 1.5
    lo, hi = np.triu_indices(n_cuts + 1)
    slots = ours.slots(lo, hi)
    cuts = np.tile(np.arange(n_cuts)[:, None], len(lo)) if slots is None else slots.clip(0, n_cuts - 1)
    place = np.eye(n_cuts)[cuts]

    def gradient(at):
        return np.einsum("sn,snj->nj", ours.terms(at[cuts], lo, hi, n_cuts, 1).gradient, place)

    def definition(at):
        prob = probabilities(family, link, at)
        return np.log([prob[a : b + 1].sum() for a, b in zip(lo, hi, strict=True)])

    terms = ours.terms(eta[cuts], lo, hi, n_cuts, 2)
    close(ours.probabilities(eta[:, None])[:, 0], probabilities(family, link, eta), 1e-12)
    close(terms.loglik, definition(eta), 1e-11)
    close(gradient(eta), jacobian(definition, eta))
    close(np.einsum("snj,stn,tnk->njk", place, terms.hessian(), place), jacobian(gradient, eta))
    curvature = jacobian(lambda at: ours.terms(at[cuts], lo, hi, n_cuts, 2).hessian_times().sum(axis=0), eta)
    close(np.einsum("sn,snj->nj", ours.terms(eta[cuts], lo, hi, n_cuts, 3).third, place), curvature)
    vector = rng.normal(size=cuts.shape)
    close(terms.hessian_times(vector), np.einsum("stn,tn->sn", terms.hessian(), vector))


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("family", FAMILIES)
def test_extreme_predictors_give_a_distribution_and_finite_derivatives(family, link):
    ours, eta = make(family, link), np.array([-1.0, 0, 2])[:, None] + [-200, -40, 40, 200]
    close(ours.probabilities(eta).sum(axis=0), 1, 1e-12)
    for _, terms in ours.each_level(eta, 2):
        assert np.isfinite([terms.loglik, *terms.gradient, *terms.hessian_times()]).all()


@pytest.mark.parametrize("link", LINKS)
def test_compressed_sums_are_accurate(link):
    points = np.sort(np.random.default_rng(0).logistic(size=5000))
    nodes, matrix = compress(points, 1.0)
    assert len(nodes) < 400
    close(LINKS[link].sf(nodes - 0.37) @ matrix, LINKS[link].sf(points - 0.37), 1e-10)
