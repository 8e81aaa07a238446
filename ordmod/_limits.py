"""The sizes past which a request is refused rather than left to exhaust memory."""

from dataclasses import dataclass

from ordmod.exceptions import InputError


@dataclass(slots=True)
class Limits:
    """Size limits. Assign to the attributes of ``ordmod.limits`` to change them.

    Attributes
    ----------
    max_parameters : int
        Most parameters in a model. The thresholds of a cumulative model with flexible thresholds
        and no non-parallel terms do not count.
    max_cells : int
        Most numbers in one design matrix, covariance matrix or table of predictions.
    max_table_cells : int
        Most response patterns that a cluster can have in marginal maximum likelihood. The tables of all
        strata together may have 50 times as many.
    max_file_bytes : int
        Largest data file: on disk, when unpacked, and at 8 bytes for each cell of a binary format.
    """

    max_parameters: int = 2_000
    max_cells: int = 500_000_000
    max_table_cells: int = 100_000
    max_file_bytes: int = 500_000_000


limits = Limits()


def check_cells(rows: int, columns: int, what: str, remedy: str) -> None:
    if rows * columns > limits.max_cells:
        size = f"{rows * columns * 8 / 1e9:,.1f}" if columns < 10**18 else "countless"
        raise InputError(
            f"{what} would hold {rows:,} x {_shown(columns)} numbers ({size} GB of memory), "
            f"past the limit ordmod.limits.max_cells = {limits.max_cells:,}. {remedy}"
        )


def _shown(number: int) -> str:
    return f"{number:,}" if number < 10**18 else "over 10^18"


def check_parameters(k_params: int, cause: str) -> None:
    if k_params > limits.max_parameters:
        raise InputError(
            f"The model would have {_shown(k_params)} parameters, past the limit "
            f"ordmod.limits.max_parameters = {limits.max_parameters:,}. {cause}"
        )
