"""How much each term's variance is inflated by its correlation with the others."""

import numpy as np
import pandas as pd

from ordmod._display import captioned
from ordmod.core.rows import Array
from ordmod.design.estimability import NullSpace
from ordmod.exceptions import InputError
from ordmod.fitting.fit import NOT_VALID, Fit
from ordmod.fitting.needs import Need


def vif(fit: Fit) -> pd.DataFrame:
    """Variance inflation factors by term, from the correlations between the estimated coefficients.

    1 means that a term's estimates are uncorrelated with all the others. An interaction inflates the terms
    that it contains unless their variables are centred, which is no cause for concern.

    Returns
    -------
    DataFrame
        ``gvif`` is the generalized factor for all the term's ``df`` coefficients, whatever its coding.
        ``adjusted`` is gvif^(1 / (2 df)): the factor on a standard error, which can be compared between
        terms. Both are infinite for a term with aliased columns.

    References
    ----------
    Fox & Monette (1992), Generalized collinearity diagnostics, JASA 87.

    Examples
    --------
    >>> fit = ordmod.cumlogit("improved ~ treated + age", ordmod.datasets.load_arthritis()).fit()
    >>> fit.vif()["gvif"].round(3).to_dict()
    {'treated': 1.003, 'age': 1.003}
    """
    fit.require(Need.CONVERGED, "vif()")
    fit.warn_if_crossed(NOT_VALID)
    design, null = fit.design, NullSpace(fit.design)
    owners = np.array([term for _, term in design.coefficients], object)
    if not len(owners):
        raise InputError("The model has no terms, and so no variance inflation.")
    covariance = fit.covariance.of(fit.selector(np.arange(len(owners))))
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    if not np.linalg.eigvalsh(correlation)[0] > 1e-14:
        raise InputError(
            "The coefficients' covariance is singular, as a sandwich over too few clusters is. Use fewer "
            "terms."
        )

    def log_volume(chosen: Array) -> float:
        return float(np.linalg.slogdet(correlation[np.ix_(chosen, chosen)])[1])

    whole, rows = log_volume(np.ones(len(owners), bool)), {}
    for term in dict.fromkeys(owners):
        rows[term] = (
            np.exp(log_volume(owners == term) + log_volume(owners != term) - whole),
            (owners == term).sum(),
        )
    aliased = {term for name, term in design.coefficients if name in null.confounded}
    aliased |= {column.term + ("@scale" if role == "scale" else "") for column, role, _ in null.dropped}
    rows |= {term: (np.inf, rows.get(term, (0, 0))[1]) for term in sorted(aliased)}
    table = pd.DataFrame(list(rows.values()), list(rows), ["gvif", "df"])
    return captioned(
        table.assign(adjusted=table["gvif"] ** (0.5 / table["df"].clip(lower=1))),
        "Generalized variance inflation factors",
        "adjusted is gvif^(1 / (2 df)), the factor on a standard error.",
    )
