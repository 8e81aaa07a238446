"""Saving and pickling, for any kind of results."""

from typing import Any

from ordmod import storage
from ordmod._messages import quietly
from ordmod.design.formula.scope import remembering
from ordmod.storage.kinds import RESULTS, Kind


def reduced(model: Any, results: Any = None) -> tuple[Any, ...]:
    """What pickle stores."""
    return storage.restore, (storage.state_of(model, results),)


class Savable:
    model: Any
    # The state that it was restored from, if that has no rows.
    _stored: dict[str, Any] | None = None

    def __init_subclass__(cls, stored: Kind | None = None) -> None:
        if stored is not None:
            RESULTS[cls] = stored

    def save(self, path: Any, remove_data: bool = False) -> None:
        """Write the fit to a path, which is replaced whole or not at all, or to a binary file.

        `ordmod.load` opens it, in this or any later release. The file holds every column of the data, unless
        `remove_data` leaves out all that is by row; this fit itself is not changed.
        """
        storage.archive.write(storage.state_of(self.model, self, not remove_data), path)

    @classmethod
    def load(cls, path: Any) -> Any:
        """The same as `ordmod.load`."""
        return storage.load(path)

    def remove_data(self) -> None:
        """Forget the rows. Estimates, summaries, tests of parameters and predictions for new data remain."""
        state = storage.state_of(self.model, self, rows=False)
        # A function that the state leaves out still serves in memory.
        with quietly(), remembering(self.model._design.borrowed if "model" in state else {}):
            self.__dict__ = vars(storage.restore(state))

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self.model, self)
