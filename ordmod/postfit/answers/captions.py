"""The words for the scale of a prediction, a mean or an effect."""

from typing import Any

from ordmod._display import Caption
from ordmod.fitting.fit import Fit
from ordmod.fitting.needs import Need

_QUANTITIES = {
    "prob": "probability of each level of {y}",
    "cumprob": "probability that {y} is at most each level",
    "exceedance": "probability that {y} is above each level",
    "mean": "mean of {y}",
    "quantile": "quantile of {y}, interpolated between its values",
    "latent": "latent location of {y}",
    "linear": "linear predictor of {y} at each cut",
}
# Where they differ for a response that is measured, and so has no levels.
_MEASURED = {
    "prob": "probability of each class of {y}",
    "cumprob": "probability that {y} is at most each value",
    "exceedance": "probability that {y} is above each value",
    "quantile": "quantile of {y}",
    "latent": "location of {y}",
    "linear": "location of {y}",
}
_EFFECTS = {
    "marginal": "Averaged over the distribution of the random effects.",
    "zero": "The random effects are zero, as for a typical group.",
    "conditional": "A fitted group has its predicted random effects; any other's are averaged over.",
}
_MOST_SCORES = 12


def caption_of(
    fit: Fit, title: str, which: str, scores: Any = None, effects: str | float | None = None
) -> Caption:
    """The quantity that is `which` takes the place of the first ``{}`` in `title`."""
    names = _QUANTITIES if fit.has(Need.LEVELS) else _QUANTITIES | _MEASURED
    return Caption(title.replace("{}", names[which].format(y=fit.design.response.name), 1)).noting(
        about_scale(fit, which, scores),
        about_effects(effects) if fit.design.random else "",
        fit.about_covariance,
    )


def about_effects(effects: str | float | None) -> str:
    if effects is None or isinstance(effects, str):
        return _EFFECTS[effects or "marginal"]
    return f"For a group at the {effects:g} quantile of the random effects."


def about_scale(fit: Fit, which: str, scores: Any) -> str:
    if fit.has(Need.DISTRIBUTION) and not fit.has(Need.LEVELS):
        logged = which in ("latent", "linear") and getattr(fit.spec, "logged", False)
        return "Scale: logarithmic." if logged else ""
    if which == "latent":
        return f"Scale: {fit.family.link.name}, with its zero at the mean threshold."
    if which != "mean":
        return ""
    response = fit.design.response
    # A model of the mean alone has the scores that it was fitted with.
    values = response.read_scores(scores if fit.has(Need.DISTRIBUTION) else fit.spec.scores)
    if scores is None and fit.has(Need.DISTRIBUTION) and response.values is not None:
        return "Scores: each level counts as its own value."
    pairs = [f"{label} = {value:g}" for label, value in zip(response.labels, values, strict=True)]
    shown = pairs if len(pairs) <= _MOST_SCORES else [*pairs[:3], "...", pairs[-1]]
    return f"Scores: {', '.join(shown)}."
