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
from sparekey.lists.report import name_cell, report_cell
from sparekey.lists.table import Row, Table, named_rows
from sparekey.lists.vocabulary import Reading

__all__ = [
    "MAX_BYTES",
    "MAX_CELL_LENGTH",
    "MAX_COLUMNS",
    "MAX_JSON_DEPTH",
    "MAX_LINE_LENGTH",
    "MAX_ROWS",
    "MAX_XLSX_UNPACKED_BYTES",
    "Reading",
    "Row",
    "Table",
    "name_cell",
    "named_rows",
    "read",
    "report_cell",
]
