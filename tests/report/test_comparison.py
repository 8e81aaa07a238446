"""The table for a paper. R: clm(rating ~ temp + contact, data = wine) gives 2.5031 (0.5287) and 1.5278."""

import re

import pytest

import ordmod

WINE = ordmod.datasets.load_wine()
LARGE = ordmod.cumlogit("rating ~ temp + contact", WINE).fit()
FITS = {"small": LARGE.update("~ . - contact"), "large": LARGE}


def lines(fits=FITS, **options):
    return [" ".join(line.split()) for line in str(ordmod.compare(fits, paper=True, **options)).splitlines()]


def test_errors_stand_beneath_and_criteria_at_the_foot():
    shown = lines(stars=True)
    assert shown[3:7] == [
        "temp[T.warm] 2.287*** 2.503***",
        "(0.513) (0.529)",
        "contact[T.yes] 1.528**",
        "(0.477)",
    ]
    assert {"Observations 72 72", "Log-likelihood -92.01 -86.49", "AIC 194.03 184.98"} <= set(shown)
    assert not any("*" in line for line in shown if "|" in line)


def test_odds_ratios_leave_the_thresholds_alone():
    """exp(2.5031 -+ 1.6449 * 0.5287), and the delta method's 12.22 * 0.5287."""
    shown = lines(LARGE, odds_ratios=True, level=0.9, digits=2)
    assert shown[4:6] == ["temp[T.warm] 12.22", "[5.12, 29.16]"]
    assert "1|2 -1.34" in shown
    assert "90% Wald confidence limits" in " ".join(shown)
    assert lines(LARGE, odds_ratios=True, beneath="se", digits=2)[5] == "(6.46)"


def test_a_small_error_keeps_its_digits():
    fit = ordmod.cumlogit("rating ~ x + contact", WINE.assign(x=1e4 * (WINE["temp"] == "warm"))).fit()
    assert lines(fit)[3:5] == ["x 0.000250", "(0.000053)"]


def test_labels_are_escaped():
    table = ordmod.compare({"<i>a_b & 5%": LARGE}, paper=True, stars=True)
    assert "&lt;i&gt;a_b &amp; 5%" in table._repr_html_()
    assert r"\textless{}i\textgreater{}a\_b \& 5\%" in (latex := table.as_latex())
    assert "2.503$^{***}$" in latex
    assert {len(re.findall(r"(?<!\\)&", row)) for row in latex.splitlines() if row.endswith(r"\\")} == {1}


def test_the_table_keeps_the_warning_of_different_rows():
    with pytest.warns(ordmod.OrdmodWarning, match="different rows"):
        shown = lines([LARGE, LARGE.update(data=WINE[:60])])
    assert "cannot be compared" in " ".join(shown)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stars": True}, "add paper=True"),
        ({"paper": True, "beneath": "t"}, "interval"),
        ({"paper": True, "digits": 1.5}, "whole number"),
        ({"paper": True, "odds_ratios": True}, r"\(2\) has no odds ratios"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ordmod.InputError, match=message):
        ordmod.compare(LARGE, LARGE.update(link="probit"), **options)


def test_headings_groups_and_cuts_are_named():
    partial = ordmod.cumlogit("rating ~ temp", WINE, nonparallel="~ contact").fit()
    shown = lines([partial, LARGE.update("~ . + (1 | judge)")])
    for heading, first in ("Thresholds", "1|2"), ("Random effects", "sd(Intercept|judge)"):
        rule, _, row = shown[shown.index(heading) - 1 :][:3]
        assert (set(rule), row.split()[0]) == ({"-"}, first)
    assert shown[shown.index("Observations 72 72") + 1] == "Groups: judge 9"
    assert "@1|2, is the effect at that cut alone" in " ".join(shown)
