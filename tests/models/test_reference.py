"""Agreement with R. The calls behind each value are in the scripts of tests/reference."""

import json
from pathlib import Path

import pytest
from support import close

import ordmod

CASES = {
    name: case
    for path in (Path(__file__).parents[1] / "reference" / name for name in ("fixed.json", "mixed.json"))
    for name, case in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", CASES)
def test_matches_r(name):
    case = CASES[name]
    data, tolerance = getattr(ordmod.datasets, f"load_{case['data']}")(), case.get("tolerance", 1e-6)
    fit = ordmod.ordinal(case["formula"], data, **case["options"]).fit(**case.get("fit", {}))
    assert fit.converged
    for member in case.keys() & {"params", "bse", "llf", "thresholds"}:
        close(getattr(fit, member), case[member], tolerance)
    if "new" in case:
        prediction = fit.get_prediction(case["new"])
        close(prediction.predicted, case["prob"], tolerance)
        close(prediction.se, case["prob_se"], tolerance)
        for side in "lower", "upper":
            close(prediction.conf_int()[side], case[side], tolerance)
