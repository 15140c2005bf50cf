"""The cells of a table as people save it: CSV, TSV or xlsx, in any common encoding, separator and number style."""

import csv
import datetime
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from epiwary.core.errors import InputError, quoted, unknown
from epiwary.core.files import PathLike, decoded, read_bytes

_LIMIT = 200_000_000  # bytes
MISSING = frozenset(
    {
        "",
        "na",
        "n/a",
        "#n/a",
        "nan",
        "null",
        "none",
        "-",
        "--",
        "–",
        "—",
        ".",
        "..",
        "...",
        "?",
        "n.a.",
        "n.d.",
        "nd",
        "missing",
    }
)
_NUMERIC = re.compile(r"[-+]?(?=[.,]?\d)[\d.,]*(e[-+]?\d+)?%?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+%?")
_TOTAL = re.compile(r"((grand |sub)?tota+l(e|s)?|sum(me|a)?|gesamt|all):?", re.IGNORECASE)
_NARROW = {ord(c) + 0xFEE0: c for c in "0123456789.,+-/:"}  # from their full-width forms
_GAPS = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[Any]  # text, or a number or a date where the file has types

    def cell(self, index: int) -> Any:
        return self.cells[index] if index < len(self.cells) else ""


def _cleaned(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    text = re.sub("[\u200b-\u200f\u2060]", "", cell).translate(_NARROW).strip()
    return text[2:-1].strip() if text.startswith('="') and text.endswith('"') else text


def _split(text: str, separator: str) -> list[Row]:
    if separator == " ":
        return [
            Row(i, [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)])
            for i, line in enumerate(text.split("\n"), 1)
        ]
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [Row(reader.line_num, cells) for cells in reader]
    except csv.Error:
        raise InputError(f"line {reader.line_num}: a quotation mark above is never closed.") from None


def _separator(text: str) -> str:
    """The one that cuts most lines into the same number of cells; a comma last, as it may be a decimal mark."""
    sample = "\n".join([line for line in text[:200_000].split("\n")[:400] if line.strip() and not line.startswith("#")])

    def evenness(separator: str) -> float:
        try:
            widths = Counter(len(row.cells) for row in _split(sample, separator))
        except InputError:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0) / max(widths.total(), 1)

    scores = {separator: evenness(separator) for separator in "\t;|, "}
    return next(
        separator
        for separator, score in scores.items()
        if score >= min(0.5, max(scores.values())) and (score or separator == ",")
    )


def _sheet(data: bytes, wanted: str | None) -> list[Row]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 5 * _LIMIT:
            raise InputError("the workbook unpacks to more than 1 GB.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                sheets[sheet.title] = [
                    Row(i, list(cells)) for i, cells in enumerate(sheet.iter_rows(values_only=True), 1)
                ]
    except InputError:
        raise
    except Exception:  # openpyxl lets the errors of its zip and XML readers through
        raise InputError("this is not a readable .xlsx workbook. Save it as .xlsx or CSV.") from None
    if wanted is not None and wanted not in sheets:
        raise unknown("sheet", wanted, sheets)
    tables = [
        title for title, rows in sheets.items() if sum(sum(c is not None for c in row.cells) > 1 for row in rows) > 1
    ]
    if wanted is None and len(tables) > 1:
        raise InputError(f"several sheets hold a table ({', '.join(tables)}). Choose one with --sheet.")
    return sheets[wanted or [*tables, *sheets][0]]


def read_rows(path: PathLike, sheet: str | None = None, encoding: str | None = None) -> list[Row]:
    """The rows that are not blank, without columns that are blank throughout."""
    data = read_bytes(path, _LIMIT)
    text = "" if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) else decoded(data, path, encoding)
    try:
        declared = re.match(r'"?sep=(.)"?[;,\t]*\n', text, re.IGNORECASE)
        text = "\n" + text[declared.end() :] if declared else text
        rows = _split(text, declared[1] if declared else _separator(text)) if text else _sheet(data, sheet)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    rows = [Row(row.line, [_cleaned(cell) for cell in row.cells]) for row in rows]
    rows = [row for row in rows if any(cell != "" for cell in row.cells)]
    if not rows:
        raise InputError(f"{path}: the table is empty.")
    used = sorted({i for row in rows for i, cell in enumerate(row.cells) if cell != ""})
    return [Row(row.line, [row.cells[i] for i in used if i < len(row.cells)]) for row in rows]


def heading(cell: Any) -> str:
    """One spelling for the forms of a heading or a label."""
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip(" #")


def is_missing(cell: Any) -> bool:
    return cell.lower() in MISSING if isinstance(cell, str) else cell != cell


def is_total(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def _compact(text: str) -> str:
    return _GAPS.sub("", text.replace("−", "-").lstrip("'")).replace(" %", "%").replace("\u00a0%", "%")


def is_number(cell: Any) -> bool:
    return (
        bool(_NUMERIC.fullmatch(_compact(cell)))
        if isinstance(cell, str)
        else not isinstance(cell, datetime.date | datetime.time | bool)
    )


def _decimal_mark(texts: Sequence[tuple[int, str]], has_option: bool) -> str:
    """From the cells that can be read one way only."""
    marked = [(line, text) for line, text in texts if "." in text or "," in text]
    for _, text in marked:
        last = max(".,", key=text.rfind)
        if text.count(last) > 1 and _GROUPED.fullmatch(text):
            return ".,".replace(last, "")
        if not _GROUPED.fullmatch(text) or ("." in text and "," in text):
            return last
    plain = [text for _, text in texts if text.lstrip("+-").isdigit()]
    if not marked:
        return "."
    line, text = marked[0]
    if any(len(each.lstrip("+-")) > 3 for each in plain):  # thousands are not grouped here, so the mark is decimal
        return max(".,", key=text.rfind)
    advice = (
        'Give the decimal mark with --decimal "." or --decimal ",".'
        if has_option
        else "Drop the separator, or add a digit."
    )
    raise InputError(f"line {line}: {quoted(text)} may be a decimal or a number in thousands. {advice}")


def read_numbers(cells: Sequence[tuple[int, Any]], decimal: str | None = None, has_option: bool = True) -> list[float]:
    """Cells with their line numbers, all in one style. A missing one is NaN."""
    if decimal not in (None, ".", ","):
        raise InputError('the decimal mark is "." or ",".')
    texts = [(line, _compact(cell)) for line, cell in cells if isinstance(cell, str) and is_number(cell)]
    mark = decimal or _decimal_mark(texts, has_option)
    other = re.escape(".,".replace(mark, ""))
    style = re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}({other}\d{{2,3}})*{other}\d{{3}})({re.escape(mark)}\d*)?(e[-+]?\d+)?%?",
        re.IGNORECASE,
    )

    def number(line: int, cell: Any) -> float:
        if is_missing(cell):
            return math.nan
        if not is_number(cell) or (isinstance(cell, str) and not style.fullmatch(_compact(cell))):
            raise InputError(f'line {line}: {quoted(cell)} is not a number with "{mark}" as its decimal mark.')
        text = _compact(cell).replace(other[-1], "").replace(",", ".") if isinstance(cell, str) else None
        value = float(cell) if text is None else float(text.rstrip("%")) / (100 if text.endswith("%") else 1)
        if math.isinf(value):
            raise InputError(f"line {line}: {quoted(cell)} is not a finite number.")
        return value

    return [number(line, cell) for line, cell in cells]
