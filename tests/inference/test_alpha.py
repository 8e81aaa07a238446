"""An alpha that looks like a confidence level."""

import matplotlib.pyplot as plt
import pytest

import ordmod

CALLS = {
    "odds_ratios": lambda fit, alpha: fit.odds_ratios(alpha),
    "summary": lambda fit, alpha: fit.summary(alpha),
    "profile": lambda fit, alpha: plt.close(fit.plot_profile("temp[T.warm]", alpha)),
    "prediction": lambda fit, alpha: fit.get_prediction().conf_int(alpha),
    "contrasts": lambda fit, alpha: (
        fit.marginal_means("temp").contrast({"a": [1, -1], "b": [1, 0]}, adjust="sidak").conf_int(alpha)
    ),
    "agreement": lambda fit, alpha: ordmod.agreement([[9, 4, 1], [3, 8, 4], [2, 3, 9]]).fit().summary(alpha),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_each_call_warns_once_at_the_users_line(base, call):
    with pytest.warns(ordmod.DataWarning, match="For 95%, use alpha=0.05") as caught:
        [call(base, 0.95) for _ in range(2)]
    assert [warning.filename for warning in caught] == [__file__] * 2
    call(base, 0.05)
    call(base, 0.5)


@pytest.mark.parametrize("alpha", [95, 0, None, "0.05", [0.05, 0.1]])
def test_other_values_are_refused(base, alpha):
    with pytest.raises(ordmod.InputError, match="between 0 and 1"):
        base.odds_ratios(alpha)
