"""The strata of a marginal model, with the checks that their tables are small and full enough."""

import numpy as np

from ordmod._limits import limits
from ordmod._messages import count, warn
from ordmod.core.marginal.grouped import number_rows
from ordmod.core.marginal.strata import Strata
from ordmod.design.build import Design
from ordmod.exceptions import InputError

# A stratum with fewer clusters than this says too little about a table of its own.
_SPARSE = 5
# With fewer clusters than this for each marginal probability, 95% intervals cover about 90% of the time.
_PER_MARGIN = 6
USE_GEE = "Use GEE: leave out estimator, and any scores= or association='saturated'."


def find_strata(design: Design, saturated: bool) -> Strata:
    """Without times, the rows of a cluster are told apart by their covariates."""
    panel, rows = design.panel, design.sample.predictors
    assert panel is not None
    if panel.survey is not None:
        raise InputError(f"Tables of response patterns need counts, which sample_weights are not. {USE_GEE}")
    columns = [
        *rows.location,
        *rows.nonparallel,
        *rows.scale,
        *([] if rows.offset is None else [rows.offset]),
    ]
    columns += [column.as_category().values for column in panel.inputs.values()]
    kinds = number_rows(np.zeros(len(rows), bool) if panel.times is None else panel.times.codes, *columns)[0]
    clusters = panel.arrange(True, kinds)
    if saturated and panel.times is None:
        cluster = panel.codes[clusters.order]
        if ((np.diff(kinds[clusters.order]) == 0) & (np.diff(cluster) == 0)).any():
            raise InputError(
                "A table of response patterns must tell the rows of a cluster apart, but some in "
                f"{panel.name!r} have the same covariates. Give time=, the column of occasions."
            )
    return Strata.of(
        clusters.with_copies(clusters.copies), kinds, design.sample.lo, design.response.n_cuts + 1
    )


def check_table_size(strata: Strata) -> None:
    cells, most = strata.n_cells, limits.max_table_cells
    if cells.max() > most:
        size = (
            f"{strata.n_levels}^{strata.pooled.sizes.max()} response patterns for its largest cluster, past"
        )
    elif cells.sum() > 50 * most:
        size = f"{cells.sum():,.0f} cells in {len(cells):,} tables, past 50 times"
    else:
        return
    raise InputError(
        f"Marginal maximum likelihood would need {size} the limit ordmod.limits.max_table_cells = {most:,}. "
        f"{USE_GEE}"
    )


def check_filled(strata: Strata, user: str, remedy: str) -> None:
    """Refuse or flag strata that are too sparse for a `user` that estimates a table in each."""
    totals, several = strata.pooled.copies, strata.pooled.sizes > 1
    counted = totals[several] if several.any() else totals
    share = counted[counted < _SPARSE].sum() / counted.sum()
    found = (
        f"{user} needs a few well-filled strata, that is, combinations of covariates and times. But "
        f"{share:.0%} of the clusters lie in "
        f"{count(int((counted < _SPARSE).sum()), 'stratum').replace('stratums', 'strata')} of under {_SPARSE}"
    )
    if share > 0.5:
        raise InputError(f"{found}, as with a continuous covariate. {remedy}")
    if share > 0.1:
        warn(f"{found}, so the result may be unreliable. {remedy}")


def thin_tables(strata: Strata) -> list[str]:
    """Warn if the covariance of the margins, which each table supplies, rests on too few clusters."""
    totals, sizes = strata.pooled.copies, strata.pooled.sizes
    thin = (sizes > 1) & (totals < _PER_MARGIN * sizes * (strata.n_levels - 1))
    if 2 * totals[thin].sum() < totals.sum():
        return []
    message = (
        f"The tables of response patterns are sparse, with under {_PER_MARGIN} clusters for each cut at each "
        "time, so the errors may be too small and the test of fit is rough. Compare with GEE, or with "
        "estimator='marginal-ml' and association='local'."
    )
    warn(message)
    return [message]
