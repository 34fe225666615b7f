"""How Stata, SPSS and SAS store dates and durations: as numbers, which only their display format tells from others."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

_SECONDS = 86_400
_MOST_DAYS = 2_932_897  # from 1970 to the year 10000
_EPOCH_OF_STATA_AND_SAS = -3653  # 1960-01-01, in days since 1970
_EPOCH_OF_SPSS = -141_428  # 1582-10-14


class Serials(NamedTuple):
    origin_day: int  # since 1970; 0 for durations
    per_day: float
    periods_a_year: int = 0  # if it counts weeks, months, quarters or half years instead

    def convert(self, stored: pd.Series) -> pd.Series:
        """Convert serial numbers to dates or durations. A period is its first day."""
        numbers = stored.to_numpy(np.float64)
        days = self._first_days(numbers) if self.periods_a_year else numbers / self.per_day
        if (np.abs(days + self.origin_day) > _MOST_DAYS).any():
            raise ValueError("a date in it lies beyond the year 9999")
        # Milliseconds reach any year, and are the finest that these programs keep.
        span = np.round((days + self.origin_day) * _SECONDS * 1000).astype("timedelta64[ms]")
        return pd.Series(span + np.datetime64(0, "ms") if self.origin_day else span, stored.index)

    def _first_days(self, periods: np.ndarray) -> np.ndarray:
        years, within = np.divmod(np.nan_to_num(periods).astype(np.int64), self.periods_a_year)
        is_weekly = self.periods_a_year == 52
        months = 12 * years + (0 if is_weekly else within * 12 // self.periods_a_year)
        start = (np.datetime64("1960-01") + months).astype("datetime64[D]").astype(np.int64)
        days = start - self.origin_day + (7 * within if is_weekly else 0)
        return np.where(np.isnan(periods), np.nan, days)


_STATA = {
    r"%-?t[cC][^DdNnYyCcJjLl]*[HhS][^DdNnYyCcJjLl]*": Serials(0, _SECONDS * 1000),
    r"%-?t[cC].*": Serials(_EPOCH_OF_STATA_AND_SAS, _SECONDS * 1000),
    r"%-?t?d.*": Serials(_EPOCH_OF_STATA_AND_SAS, 1),
    **{
        rf"%-?t{letter}.*": Serials(_EPOCH_OF_STATA_AND_SAS, count / 365.25, count)
        for letter, count in {"w": 52, "m": 12, "q": 4, "h": 2}.items()
    },
}
_SPSS = {
    r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*": Serials(_EPOCH_OF_SPSS, _SECONDS),
    r"[DM]?TIME[\d.]*": Serials(0, _SECONDS),
}
_SAS = {
    r"(DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|NLDATM[A-Z]*|EURDFDT|([BE]|IS)8601(D[TNZX]|LX))[\d.]*": Serials(
        _EPOCH_OF_STATA_AND_SAS, _SECONDS
    ),
    r"(TIME|TIMEAMPM|HHMM|HOUR|MMSS|TOD|NLTIM[A-Z]+|([BE]|IS)8601(T[MZX]|LZ))[\d.]*": Serials(
        0, _SECONDS
    ),
    r"(DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|MONNAME|MONTH|YEAR|QTRR?|DOWNAME|JULIAN"
    r"|JULDAY|WEEK(DAY|[UVW])|(WEEK|WORD)DAT[EX]|NLDATE[A-Z]*|EURDF[A-Z]+|MINGUO|NENGO|H(EB)?DATE|([BE]|IS)8601DA)"
    r"[\d.]*": Serials(_EPOCH_OF_STATA_AND_SAS, 1),
}
_FORMATS = {"dta": _STATA, "sav": _SPSS, "por": _SPSS, "sas7bdat": _SAS, "xport": _SAS}


def find_serials(kind: str, display_format: str) -> Serials | None:
    """How a format stores dates, or None for the format of plain numbers."""
    text = display_format if kind == "dta" else display_format.upper()
    matches = (each for pattern, each in _FORMATS[kind].items() if re.fullmatch(pattern, text))
    return next(matches, None)
