"""The one reader for the lists of accounts that users bring, to import or to reset."""

from sparekey.lists.limits import (
    MAX_BYTES,
    MAX_CELL_LENGTH,
    MAX_COLUMNS,
    MAX_JSON_DEPTH,
    MAX_LINE_LENGTH,
    MAX_ROWS,
    MAX_XLSX_UNPACKED_BYTES,
)
from sparekey.lists.reader import read
from sparekey.lists.report import report_cell
from sparekey.lists.table import Row, Table, identities

__all__ = [
    "MAX_BYTES",
    "MAX_CELL_LENGTH",
    "MAX_COLUMNS",
    "MAX_JSON_DEPTH",
    "MAX_LINE_LENGTH",
    "MAX_ROWS",
    "MAX_XLSX_UNPACKED_BYTES",
    "Row",
    "Table",
    "identities",
    "read",
    "report_cell",
]
