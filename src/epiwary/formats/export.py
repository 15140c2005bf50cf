"""Tables out, as CSV, TSV or xlsx."""

import csv
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from epiwary.core.errors import InputError
from epiwary.core.files import PathLike, replacing

_MOST_SHEET_ROWS = 1_048_575
_BLOCK = 20_000


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe; a missing number is left empty."""
    if isinstance(value, str):
        text = "".join(c if c.isprintable() else " " for c in value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return None if isinstance(value, float) and math.isnan(value) else value


def _rows(columns: Mapping[str, Any], count: int) -> Iterator[list[Any]]:
    yield [_cell(key) for key in columns]
    for start in range(0, count, _BLOCK):
        parts = [column[start : start + _BLOCK] for column in columns.values()]
        for row in zip(*(part.tolist() if hasattr(part, "tolist") else part for part in parts), strict=True):
            yield [_cell(value) for value in row]


def write_table(columns: Mapping[str, Any], path: PathLike) -> None:
    ending, count = Path(path).suffix.lower(), max(map(len, columns.values()), default=0)
    if ending == ".xlsx" and count > _MOST_SHEET_ROWS:
        raise InputError(f"{path}: {count:,} rows do not fit a sheet. Write a .csv file.")
    with replacing(path) as scratch:
        if ending == ".xlsx":
            import openpyxl

            book = openpyxl.Workbook(write_only=True)
            sheet = book.create_sheet()
            for row in _rows(columns, count):
                sheet.append(row)
            book.save(scratch)
        else:
            with open(scratch, "w", encoding="utf-8", newline="") as file:
                csv.writer(file, delimiter="\t" if ending == ".tsv" else ",", lineterminator="\n").writerows(
                    _rows(columns, count)
                )
