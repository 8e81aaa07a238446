"""Labels with dollar signs or a leading underscore are shown as they are."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import cbook
from matplotlib.text import Text

import ordmod

LEVELS, GROUPS = ["_low", "$10-$19", r"$\x$ & up"], ["_a", "$1-$2"]
Y, X, G = "_$y$", "_$x$", "_$g$"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({X: rng.normal(size=120), G: np.tile(GROUPS, 60), "t": np.arange(120) % 6})
    d["id"] = [f"_${j // 6}$" for j in range(120)]
    latent = d[X] + rng.normal(size=20).repeat(6) + rng.logistic(size=120)
    d[Y] = pd.Categorical.from_codes(np.digitize(latent, [-1, 1]), LEVELS, ordered=True)
    return d


def fitted(data, more=""):
    return ordmod.cumlogit(f"`{Y}` ~ `{X}` + `{G}`{more}", data).fit()


def chain(data):
    return ordmod.transition(f"`{Y}` ~ `{G}`", data, "id", time="t").fit()


# Each plot, and the entries that its legend must have.
PLOTS = {
    "curves": (lambda d: fitted(d).plot_effect(X, by=G), LEVELS),
    "points": (lambda d: fitted(d).plot_effect(G), LEVELS),
    "stacked": (lambda d: fitted(d).plot_effect(G, stacked=True), LEVELS),
    "latent": (lambda d: fitted(d).plot_latent(G), LEVELS),
    "overlay": (lambda d: fitted(d).plot_effect(X, G, "mean", overlay=True), GROUPS),
    "responses": (lambda d: ordmod.plot_responses(f"`{Y}` ~ `{G}`", d), LEVELS),
    "occupancy": (lambda d: chain(d).plot_occupancy(by=G), LEVELS),
    "logits": (lambda d: fitted(d).plot_empirical_logits(G), GROUPS),
    "coefficients": (lambda d: fitted(d).plot_coefficients(), []),
    "profile": (lambda d: fitted(d).plot_profile(), []),
    "fit": (lambda d: fitted(d).plot_fitted_counts(G), []),
    "residuals": (lambda d: fitted(d).plot_residuals(X), []),
    "partial": (lambda d: fitted(d).plot_partial_residuals(X), []),
    "partial by level": (lambda d: fitted(d, f" * `{X}`").plot_partial_residuals(G), []),
    "calibration": (lambda d: fitted(d).plot_calibration(), []),
    "diagnostics": (lambda d: fitted(d).plot_diagnostics(), []),
    "influence": (lambda d: fitted(d).plot_influence("id"), []),
    "index": (lambda d: fitted(d).get_influence(by="id").plot_index(), []),
    "smooth": (lambda d: ordmod.cumlogit(f"`{Y}` ~ s(`{X}`)", d).fit().plot_smooth(), []),
    "random": (lambda d: fitted(d, " + (1 | id)").plot_random_effects(), []),
    "acf": (lambda d: ordmod.kendall_acf(Y, d, "id", time="t").plot(), []),
}


@pytest.mark.parametrize(("plot", "entries"), PLOTS.values(), ids=PLOTS)
def test_plots(data, plot, entries):
    figure = plot(data)
    texts = [text.get_text() for text in figure.findobj(Text)]
    legends = [axis.get_legend() for axis in figure.axes if axis.get_legend()]
    plt.close(figure)
    assert any("$" in text for text in texts)
    assert not [text for text in texts if cbook.is_math_text(text)]
    assert set(entries) <= {
        text.get_text().replace(r"\$", "$") for own in legends for text in own.get_texts()
    }


@pytest.mark.parametrize(
    ("setting", "shown"), [({"text.parse_math": False}, "_$g$"), ({"text.usetex": True}, r"\_\$g\$")]
)
def test_plots_follow_matplotlibs_settings(data, setting, shown):
    with matplotlib.rc_context(setting):
        figure = fitted(data).plot_effect(G)
        plt.close(figure)
    assert figure.axes[0].get_xlabel() == shown


def test_html_and_latex(data):
    fit = fitted(data)
    for shown in fit, fit.get_prediction(data[:1]), ordmod.kendall_acf(Y, data):
        assert "tex2jax_ignore mathjax_ignore" in shown._repr_html_().split(">")[0]
    assert r"\_low\textbar{}\$10-\$19" in fit.summary().as_latex()
    with pd.option_context("display.notebook_repr_html", False):
        assert fit.get_prediction(data[:1])._repr_html_() is None
