"""How SPSS, Stata and SAS keep dates, times and durations: as numbers, which a display format tells apart."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

_DAY = 86400
_YEAR = 365 * _DAY


def _seconds(day: date) -> int:
    return (day - date(1970, 1, 1)).days * _DAY


@dataclass(frozen=True)
class Calendar:
    origin: date
    first_day: date
    # The seconds in one step of a date, and the steps in one second of a time.
    date_step: int
    per_second: int
    # By type, the formats that are read as it; the first that matches counts.
    formats: dict[str, str]

    def kind_of(self, shown: str) -> str | None:
        return next((kind for kind, form in self.formats.items() if re.fullmatch(form, shown)), None)

    def kind_of_times(self, numbers: Any) -> str:
        """A format of hours and minutes may show a time of day, a duration, or the time of a whole moment."""
        seconds = self._in_seconds("TIME", numbers[self.holds("INTERVAL", numbers)])
        if len(seconds) and np.median(abs(seconds)) > 10 * _YEAR:
            return "TIMESTAMP"
        return "TIME" if ((seconds >= 0) & (seconds < _DAY)).all() else "INTERVAL"

    def holds(self, kind: str, numbers: Any) -> Any:
        """Which of the numbers stand for a value of that type."""
        seconds = self._in_seconds(kind, numbers)
        if kind in ("TIME", "INTERVAL"):
            return (seconds >= 0) & (seconds < _DAY) if kind == "TIME" else abs(seconds) < 1000 * _YEAR
        low, high = self.span
        inside = (seconds >= low - self.offset) & (seconds < high - self.offset)
        # In SPSS, codes from 0 to 999999999 would be odd moments before 1615.
        return inside & ((numbers >= 1e9) | (numbers % _DAY == 0)) if self is SPSS else inside

    def decoded(self, kind: str, numbers: np.ndarray) -> pa.Array:
        absent = np.isnan(numbers)
        seconds = self._in_seconds(kind, np.where(absent, 0, numbers))
        whole = np.floor(seconds).astype(np.int64)
        if kind == "DATE":
            return pa.array(((whole + self.offset) // _DAY).astype(np.int32), pa.date32(), mask=absent)
        micros = (whole + self.offset * (kind == "TIMESTAMP")) * 10**6 + np.round(seconds % 1 * 1e6).astype(np.int64)
        types = {"TIMESTAMP": pa.timestamp("us"), "TIME": pa.time64("us"), "INTERVAL": pa.duration("us")}
        return pa.array(micros, mask=absent).cast(types[kind])

    def texts(self, kind: str, numbers: np.ndarray) -> list[str]:
        """As DuckDB writes them. None of the numbers is negative."""
        values = self.decoded(kind, numbers).to_pylist()
        if kind != "INTERVAL":
            return [str(value) for value in values]
        return [f"{v.days * 24 + v.seconds // 3600:02}:{v.seconds // 60 % 60:02}:{v.seconds % 60:02}" for v in values]

    @property
    def offset(self) -> int:
        return _seconds(self.origin)

    @property
    def span(self) -> tuple[int, int]:
        """The first second that the format has and the one after its last, from 1970."""
        return _seconds(self.first_day), _seconds(date.max) + _DAY

    def _in_seconds(self, kind: str, numbers: Any) -> Any:
        return numbers * self.date_step if kind == "DATE" else numbers / self.per_second


_WIDTH = r"[0-9]*\.?[0-9]*"
SPSS = Calendar(
    date(1582, 10, 14),
    date(1582, 10, 15),
    date_step=1,
    per_second=1,
    formats={
        "DATE": f"([AEJS]?DATE|QYR|MOYR|WKYR){_WIDTH}",
        "TIMESTAMP": f"(DATETIME|YMDHMS){_WIDTH}",
        "TIME": f"D?TIME{_WIDTH}",
    },
)
STATA = Calendar(
    date(1960, 1, 1),
    date.min,
    date_step=_DAY,
    per_second=1000,
    formats={"DATE": "%-?t?d.*", "TIME": "%-?t[cC][Hh][HhMmSsAaPp:._]*", "TIMESTAMP": "%-?t[cC].*"},
)
SAS = Calendar(
    date(1960, 1, 1),
    date.min,
    date_step=_DAY,
    per_second=1,
    formats={
        "DATE": f"(DATE|(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|MONYY|(IS|E|B)8601DA){_WIDTH}",
        "TIMESTAMP": f"(DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|E|B)8601D[TN]){_WIDTH}",
        "TIME": f"(TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM){_WIDTH}",
    },
)
