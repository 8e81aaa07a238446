"""``versus(first, second)``: the columns of a paired comparison (Bradley & Terry 1952)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ordmod._limits import check_cells, check_parameters
from ordmod._messages import listing, suggestion, warn
from ordmod.core.rows import Array
from ordmod.design.data.lookalikes import describe_lookalikes
from ordmod.design.formula._formulaic import stateful
from ordmod.exceptions import InputError


@stateful
def versus(first: Any, second: Any, reference: Any = None, *, _state: dict[str, Any]) -> dict[str, Array]:
    """For each item but the `reference`: 1 where it is `first` and -1 where it is `second`."""
    codes, distinct = pd.factorize(np.concatenate([np.asarray(side, object) for side in (first, second)]))
    labels = [int(v) if isinstance(v, float) and v.is_integer() else v for v in distinct.tolist()]
    if "items" not in _state:
        _state["items"] = _items(labels, codes.reshape(2, -1), reference)
    place = {item: j for j, item in enumerate(_state["items"])}
    if unknown := [label for label in labels if label not in place]:
        raise InputError(f"The fit has no item {listing(unknown)}.{suggestion(unknown[0], place)}")
    check_cells(len(first), 2 * len(place), "The items' columns", "Count repeated comparisons with weights=.")
    ahead, behind = np.array([place[label] for label in labels])[codes].reshape(2, -1)
    return {str(item): 1.0 * (ahead == j) - (behind == j) for item, j in place.items() if j}


def _items(labels: list[Any], pairs: Array, reference: Any) -> list[Any]:
    """In sorted order, with the reference first."""
    items = sorted(labels, key=lambda label: (isinstance(label, str), label))
    if len(items) < 2 or len(set(map(str, items))) < len(items):
        raise InputError(
            f"versus() needs two or more items, of one type in both columns, unlike {listing(items)}."
        )
    check_parameters(len(items), "Compare fewer items.")
    if problem := describe_lookalikes("versus()", items):
        warn(problem)
    graph = sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(labels),) * 2)
    size, group = connected_components(graph, directed=False)
    if size > 1:
        sets = sorted(
            ([v for v, own in zip(labels, group, strict=True) if own == j] for j in range(size)), key=len
        )
        raise InputError(
            f"No comparison connects {'; or '.join(listing(own) for own in sets[:-1][:6])} with "
            f"{listing(sets[-1])}, so they cannot be ranked together. Fit each set on its own, with subset=."
        )
    if reference is not None and reference not in items:
        raise InputError(
            f"The reference {reference!r} is not among the items "
            f"{listing(items, 12)}.{suggestion(reference, items)}"
        )
    return sorted(items, key=lambda item: item != reference)
