"""What stands in for anything by row in a fit whose data were removed. Any use of it says so."""

from typing import Any, NoReturn

from ordmod.exceptions import UnavailableError


class _Removed:
    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise UnavailableError(
            "This needs the fitted rows, but the fit was stored with remove_data. Its estimates, tests of "
            "parameters and predictions for newdata still work; for the rest, use a fit with its data."
        )

    __getattr__ = __getitem__ = __len__ = __iter__ = __array__ = __call__ = __eq__ = __ne__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _refuse

    def __repr__(self) -> str:
        return "<removed>"


REMOVED: Any = _Removed()
