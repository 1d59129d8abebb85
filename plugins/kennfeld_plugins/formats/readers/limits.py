"""How large a file may be. The limits lie far above real use, and keep a wrong file from filling the memory."""

from kennfeld import InputError

TEXT_BYTES = 1_000_000_000
CALIBRATION_BYTES = 200_000_000
UNPACKED_BYTES = 2_000_000_000
PACKING_RATIO = 200
ROWS = 20_000_000
COLUMNS = 20_000
CELLS = 250_000_000
HEADER_ROWS = 500
XML_DEPTH = 100
XML_TAGS = 10_000_000


def check_limit(source: object, what: str, count: int, limit: int) -> None:
    """Refuse a file that has more than ``limit`` of something."""
    if count > limit:
        raise InputError(f"{source}: it has more than {limit:,} {what}, which is the limit. Split or shorten it.")


def check_size(source: object, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    check_limit(source, "rows", rows, ROWS)
    check_limit(source, "columns", columns, COLUMNS)
    check_limit(source, "cells", rows * columns, CELLS)
