"""How much a file may hold. A release may raise these but never lower them, or old files would not open."""

from smp.errors import ModelError

BYTES = 256 * 2**20
STATES = 2_000_000
EDGES = 10_000_000
ROWS = 2**20  # in a sheet, as in Excel
COLUMNS = 2**14  # likewise
CELLS = 20_000_000  # in a workbook: about that many rows of twenty columns
NESTING = 64


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ModelError(
            f"more than the limit of {limit:,} {what} in a file; for a Markov chain this large, "
            "use smp.Model.from_generator"
        )


def too_large(what: str) -> ModelError:
    return ModelError(f"{what} is larger than the limit of {BYTES // 2**20} MiB")


def check_nesting(depth: int) -> None:
    if depth > NESTING:
        raise ModelError(f"a value is nested deeper than the limit of {NESTING} levels")
