"""The results of a transition model."""

from typing import Any

from ordmod.design.kinds.lagged_response import TransitionSpec
from ordmod.models.delegation import attribute, method
from ordmod.models.independent.fit import IndependentFit
from ordmod.models.independent.results import OrdinalResults
from ordmod.models.saving import estimated
from ordmod.models.serial.occupancy import MarkovChain


class TransitionFit(IndependentFit):
    @property
    def title(self) -> str:
        assert isinstance(self.spec, TransitionSpec)
        return f"{super().title.removesuffix('model')}transition model of order {self.spec.order}"

    @property
    def series_column(self) -> Any:
        return self.spec.groups if self.design.frequency is None else None


class TransitionResults(OrdinalResults, stored=estimated("transition", TransitionFit)):
    """A fitted Markov model. It has the members of `OrdinalResults`, all of which condition on the earlier
    responses: new data need the columns ``previous``, ``previous2``, ..., and `simulate` draws one step from
    each fitted row."""

    model: Any

    absorbing = attribute(MarkovChain.absorbing, "_chain")
    transition_matrix = method(MarkovChain.transition_matrix, "_chain")
    occupancy = method(MarkovChain.occupancy, "_chain")
    time_in_states = method(MarkovChain.time_in_states, "_chain")
    plot_occupancy = method(MarkovChain.plot_occupancy, "_chain")

    @property
    def _chain(self) -> MarkovChain:
        return MarkovChain(self._fit, self.model._history)

    def _facts(self) -> list[tuple[str, str]]:
        return [("Series", self.model._history.description), *super()._facts()]

    def _notes(self) -> list[str]:
        return [
            *super()._notes(),
            "Effects are given the earlier responses; occupancy() follows them over time.",
        ]
