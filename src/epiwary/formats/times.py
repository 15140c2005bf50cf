"""A column of times, as numbers or as dates in any common spelling."""

import calendar
import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from epiwary.core.errors import InputError, quoted, unknown
from epiwary.formats.cells import is_number, read_numbers

ORDERS = ("ymd", "dmy", "mdy")
UNITS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}

_MONTH_WORDS = (
    "january januar janvier enero gennaio janeiro januari|february februar février febrero febbraio fevereiro "
    "februari|march märz mrz mrt mars marzo março maart|april avril abril aprile|may mai mayo maggio maio mei|"
    "june juni juin junio giugno junho|july juli juillet julio luglio julho|august août agosto augustus|"
    "september septembre septiembre settembre setembro|october oktober octobre octubre ottobre outubro|"
    "november novembre noviembre novembro|december dezember décembre diciembre dicembre dezembro"
)
_MONTHS = {word: i for i, words in enumerate(_MONTH_WORDS.split("|"), 1) for word in words.split()}
_CLOCK = re.compile(
    r"(?:t|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$"
)
_FILLERS = re.compile(
    r"\b(?:(?:mon|tues?|wed|wednes|thu|thurs?|fri|sat|satur|sun)(?:day)?|of|de)\b|(?<=\d)(?:st|nd|rd|th)\b"
)
_SHEET_ZERO = datetime.date(1899, 12, 30).toordinal()  # spreadsheets count days from here


def _day(year: str, month: str | int, day: str | int) -> float | None:
    if len(year) not in (2, 4):
        return None
    full = int(year) + (0 if len(year) == 4 else 1900 if int(year) > 68 else 2000)
    try:
        return datetime.date(full, int(month), int(day) or calendar.monthrange(full, int(month))[1]).toordinal()
    except (ValueError, OverflowError):
        return None


def _days_of(text: str) -> dict[str, float | None]:
    """A week or a month stands for its last day."""
    if week := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)(?:-?([1-7]))?", text):
        try:
            day = datetime.date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 7))
        except ValueError:
            return {}
        return dict.fromkeys(ORDERS, day.toordinal())
    if re.fullmatch(r"(1[89]|20)\d{6}", text):
        return dict.fromkeys(ORDERS, _day(text[:4], text[4:6], text[6:]))
    words = re.findall(r"[^\W\d]+", re.sub("[年月日]", " ", _FILLERS.sub(" ", text)))
    parts = re.findall(r"[0-9]+", text)
    if any(not int(part[:9]) and len(part) != 2 for part in parts) or any(len(part) > 4 for part in parts):
        return {}
    months = {i for word, i in _MONTHS.items() if len(words) == 1 and len(words[0]) > 2 and word.startswith(words[0])}
    if len(months) == 1 and len(parts) in (1, 2):
        year, day_text = (*parts, "0") if len(parts) == 1 else parts if len(parts[0]) == 4 else parts[::-1]
        return dict.fromkeys(ORDERS, _day(year, months.pop(), day_text)) if parts[1:] or len(year) == 4 else {}
    if not words and re.fullmatch(r"\d{4}[-/]\d\d?|\d\d?[-/]\d{4}", text):
        year, month = sorted(parts, key=len, reverse=True)
        return dict.fromkeys(ORDERS, _day(year, month, 0))
    if words or len(parts) != 3:
        return {}
    if len(parts[0]) == 4:
        return dict.fromkeys(ORDERS, _day(*parts) if int(parts[2]) else None)
    named = {order: dict(zip(order, parts, strict=True)) for order in ORDERS if order != "mdy" or "." not in text}
    return {order: _day(x["y"], x["m"], x["d"]) for order, x in named.items() if int(x["d"])}


def readings(cell: Any) -> dict[str, float]:
    """The day that a cell names under each order of day, month and year that fits it."""
    if isinstance(cell, datetime.date):
        clock = [getattr(cell, part, 0) for part in ("hour", "minute", "second")]
        return dict.fromkeys(ORDERS, cell.toordinal() + (clock[0] * 3600 + clock[1] * 60 + clock[2]) / 86400)
    text, fraction = str(cell).strip().lower().lstrip("'")[:80], 0.0
    if is_number(text) and len(text) != 8 and text.count(".") < 2:
        return {}
    if at := _CLOCK.search(text):
        hour = int(at[1]) % 12 + 12 * (at[4] == "pm") if at[4] else int(at[1])
        text, fraction = text[: at.start()], (hour * 3600 + int(at[2]) * 60 + int((at[3] or "0")[:2])) / 86400
    return {order: day + fraction for order, day in _days_of(text).items() if day is not None}


def is_time(cell: Any) -> bool:
    return bool(readings(cell)) or (is_number(cell) and cell == cell)


def _order_of(cells: Sequence[tuple[int, Any]], read: Sequence[dict[str, float]], given: str | None) -> str:
    fitting = [given] if given else list(ORDERS)
    for (line, cell), each in zip(cells, read, strict=True):
        fitting = [order for order in fitting if order in each]
        if not fitting:
            reason = f"in the order {given}" if given else "in the same order of day and month as those above"
            raise InputError(f"line {line}: {quoted(cell)} is not a date{f' {reason}' if each else ''}.")
    days = {order: [each[order] for each in read] for order in fitting}
    spans = {order: max(each) - min(each) for order, each in days.items()}
    if "ymd" in fitting and spans["ymd"] > 30 * min(spans.values()):  # 22/01/20, 23/01/20 are not a year apart
        fitting.remove("ymd")
    for (line, cell), each in zip(cells, read, strict=True):
        if len({each[order] for order in fitting}) > 1:
            dates = " or ".join(datetime.date.fromordinal(int(each[order])).isoformat() for order in fitting)
            options = " or ".join(f"--dates {order}" for order in fitting)
            raise InputError(f"line {line}: the date {quoted(cell)} is ambiguous: {dates}. Pass {options}.")
    return fitting[0]


@dataclass(frozen=True)
class Clock:
    """How the data's times, which are days if they are dates, map to the model's time."""

    dated: bool
    origin: float = 0.0
    unit: float = 1.0
    order: str | None = None
    whole_days: bool = True

    def read(self, value: Any, option: str) -> float:
        """A time that the user gives, in the data's own terms."""
        found = readings(value)
        if self.dated and found:
            days = {found[self.order]} if self.order in found else set(found.values())
            if len(days) > 1:
                raise InputError(f"{option} {quoted(value)} is ambiguous. Write it as YYYY-MM-DD.")
            return math.floor(days.pop()) if self.whole_days else days.pop()
        if not self.dated and is_number(value) and math.isfinite(number := read_numbers([(0, value)], ".")[0]):
            return number
        wanted = "dates, so give one such as 2020-03-01" if self.dated else "numbers, so give a number"
        raise InputError(f"{option} {quoted(value)}: the time column holds {wanted}.")

    def label(self, t: float) -> str | float:
        """A time of the model, as the data would write it."""
        own = self.origin + t * self.unit
        if not self.dated:
            return float(f"{own:.12g}")
        days, seconds = divmod(round(own * 86400), 86400)
        moment = datetime.datetime.fromordinal(days) + datetime.timedelta(seconds=seconds)
        return moment.isoformat() if seconds else moment.date().isoformat()


def read_times(
    cells: Sequence[tuple[int, Any]], order: str | None, unit: str | None, decimal: str | None, want_dates: bool
) -> tuple[list[float], Clock]:
    """Cells with their line numbers. With `want_dates`, a spreadsheet's day numbers count as dates."""
    if order not in (None, *ORDERS):
        raise unknown("order of dates", order, ORDERS)
    if (length := UNITS.get(str(unit or "day").removesuffix("s"))) is None:
        raise unknown("unit", unit, UNITS)
    read = [readings(cell) for _, cell in cells]
    if all(read) or not all(is_number(cell) for _, cell in cells):
        chosen = _order_of(cells, read, order)
        days = [each[chosen] for each in read]
        order = chosen if order or any(each != dict.fromkeys(ORDERS, each[chosen]) for each in read) else None
    else:
        days = read_numbers(cells, decimal)
        if all(3e8 < x < 4e9 and not x % 60 for x in days):  # seconds since 1970
            days = [datetime.date(1970, 1, 1).toordinal() + x / 86400 for x in days]
        elif want_dates and all(1e4 < x < 1e5 for x in days):
            days = [_SHEET_ZERO + x for x in days]
        elif unit:
            raise InputError("--unit is for dates. A time column of numbers is in the model's own unit.")
        else:
            return days, Clock(False)
    whole = len({math.floor(day) for day in days}) == len(set(days))  # a daily report's hour means nothing
    return [float(math.floor(day)) for day in days] if whole else days, Clock(True, 0, length, order, whole)
