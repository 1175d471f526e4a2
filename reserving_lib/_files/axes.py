"""Places a file's origins and development labels on a triangle's axes."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from itertools import pairwise
from math import gcd

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Index
from reserving_lib._files.sheet import Column
from reserving_lib._files.values import Dates
from reserving_lib._triangles.calendar import MONTHS, Grain, month_end, month_number, period_label
from reserving_lib._triangles.labels import Period, parse_date, parse_period, periods_of_dates
from reserving_lib._triangles.triangle import MAX_PERIODS

GRAINS: dict[int, Grain] = {months: grain for grain, months in MONTHS.items()}
_FIRST_YEAR = 1000  # a smaller number counts periods, and names no year
_LONGEST_GAP = 120  # months
_OLDEST_AGE = 12 * 150
_SPLIT_YEAR = re.compile(r"(\d{4})[-/](\d\d|\d{4})")
_DEVELOPMENT = re.compile(
    r"(?:(?:dev(?:elopment)?|lag|age|d[yqm]?|x)[ _.]*)?(?:(?:year|yr|month|quarter|period)[ _]*)?"
    r"(\d{1,4})(?:[.,]0+)? ?(?:m|mos?|mths?|months?)?"
)
_COUNTED = (  # noqa: SIM905
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen twenty"
).split()
_FIRST_AGE = re.compile(
    r"\W*(?:(?:at )?(?:the )?end of|in) (?:the )?(?:(?:accident|underwriting|reporting|loss|claim"
    r"|financial|event|policy) year|year(?: of \w+)?):?"
)
_LATER_AGE = re.compile(
    rf"\W*(?:after )?(\d{{1,3}}|{'|'.join(_COUNTED)}) (?:year|month)s?(?: later| after)?:?"
)
_YEARS_BACK = re.compile(r"N(?: ?[-\u2212\u2013] ?(\d\d?))?")
# After a period: a footnote's mark, a unit, or the sign that later ages are included.
_MARKS = re.compile(
    r"(?:\s*(?:[*†¹²³]+|\((?:\d|[a-z])\)|\(?unaudited\)?|[$€£] ?(?:m|k|'?000)|(?:& ?)?\+))+$", re.I
)


def development_number(label: str) -> int | None:
    text = label.casefold()
    if found := _DEVELOPMENT.fullmatch(text) or _LATER_AGE.fullmatch(text):
        return int(found[1]) if found[1].isdigit() else _COUNTED.index(found[1])
    return 0 if _FIRST_AGE.fullmatch(text) else None


@lru_cache(maxsize=4096)
def is_step(label: str) -> bool:
    """Whether it names an origin, an age or a valuation."""
    counted = development_number(label) is not None or _YEARS_BACK.fullmatch(label)
    return bool(counted or names_a_time(label))


def without_marks(label: str) -> str:
    bare = _MARKS.sub("", label)
    return bare if bare != label and is_step(bare) else label


def names_a_time(label: str) -> bool:
    dated = parse_date(label) or parse_date(label, "month-first")
    return bool(dated or parse_period(label) or _SPLIT_YEAR.fullmatch(label))


@dataclass(frozen=True)
class Origins:
    """position: each row's origin. months: their length, where the labels or the user say.

    first_month: where the first one starts, if it is dated.
    remark: what was assumed about their labels.
    """

    position: Index
    names: tuple[str, ...]
    months: int | None
    first_month: int | None
    first_number: int
    shifted: bool = False
    remark: str | None = None


def read_origins(
    column: Column,
    dates: Dates,
    grain: Grain | None = None,
    year_end_month: int | None = None,
    as_of: date | None = None,
) -> Origins:
    texts, codes = column.distinct()
    years_back = [int(found[1] or 0) for found in map(_YEARS_BACK.fullmatch, texts) if found]
    if len(years_back) == len(texts):
        return _counted_back(column, np.array(years_back)[codes], dates, grain, as_of)

    def error(code: int, problem: str) -> ReservingError:
        return column.error(int(np.argmax(codes == code)), problem)

    split_years = _split_years(texts)
    periods = split_years or _periods(texts, dates, grain, error)
    named_by_month = _named_by_a_month(periods, grain)
    periods = named_by_month or periods
    length = periods[0].months
    starts = np.array([period.start for period in periods])
    for code, period in enumerate(periods):
        in_step = (period.start - starts[0]) % length == 0
        aligned = in_step and period.fiscal == periods[0].fiscal
        if period.months != length or not aligned or length not in GRAINS:
            raise error(code, f"is no year, half-year, quarter or month in step with {texts[0]!r}")
    are_numbered = length == 12 and starts.max() < 12 * _FIRST_YEAR
    order = np.argsort(starts)
    longest_gap = _LONGEST_GAP * 12 if are_numbered else _LONGEST_GAP
    for rank, (early, late) in enumerate(pairwise(order)):
        if starts[late] - starts[early] > longest_gap + length:
            # The side of the gap that has fewer origins is the one that is mistyped.
            odd, usual = (early, late) if 2 * rank < len(order) - 1 else (late, early)
            raise error(odd, f"is more than ten years from the next origin, {texts[usual]!r}")
    first = int(starts.min())
    position = (starts - first) // length
    all_starts = range(first, int(starts.max()) + 1, length)
    if are_numbered:
        names = tuple(str(start // 12) for start in all_starts)
        return Origins(position[codes], names, grain and MONTHS[grain], None, first // 12)
    if grain and MONTHS[grain] != length:
        raise error(0, f"is a {GRAINS[length]}, but the grain is given as {grain}")
    fiscal = periods[0].fiscal
    prefix = "FY" if fiscal else ""
    names = tuple(prefix + period_label(start, length) for start in all_starts)
    if split_years:
        names = tuple(f"{start // 12 - 1}/{start // 12 % 100:02}" for start in all_starts)
    # Names such as 2021 or 2021Q3 move with the year's end. Dates and months do not.
    named = (
        length > 1 and not first % length and dates.read(texts[0]) is None and not named_by_month
    )
    shift = year_end_month - 12 if year_end_month and named else 0
    start = None if fiscal and not year_end_month else first + shift
    remark = None
    if named_by_month:
        remark = (
            f"the origins are {length} months apart, so {texts[0]!r} is read as "
            f"{named_by_month[0].label}; --grain month says that they are single months"
        )
    shifted = fiscal or bool(shift)
    return Origins(position[codes], names, length, start, first // 12, shifted, remark)


def _counted_back(
    column: Column, back: Index, dates: Dates, grain: Grain | None, as_of: date | None
) -> Origins:
    """N is the year that ends on the valuation date, and N-1 the one before."""
    are_calendar_years = as_of is not None and as_of.month == 12 and grain in (None, "year")
    newest = as_of.year if as_of and are_calendar_years else int(back.max())
    numbered = replace(column, values=pa.array(newest - back).cast(pa.string()))
    origins = read_origins(numbered, dates, grain)
    if are_calendar_years:
        return origins
    counts = [newest - int(name) for name in origins.names]
    return replace(origins, names=tuple(f"N-{count}" if count else "N" for count in counts))


def _named_by_a_month(periods: list[Period], grain: Grain | None) -> list[Period] | None:
    """Quarters or years whose labels are months. The last month of a quarter ends its period."""
    if any(period.months != 1 for period in periods):
        return None
    spacing = gcd(MONTHS[grain or "year"], *(p.start - periods[0].start for p in periods))
    if spacing not in (3, 6, 12) or (len(periods) == 1 and not grain):
        return None
    ends_a_quarter = periods[0].start % 3 == 2
    months_from_start = spacing - 1 if ends_a_quarter else 0
    return [Period(period.start - months_from_start, spacing) for period in periods]


def _split_years(texts: list[str]) -> list[Period] | None:
    """Fiscal years written as 2020/21. Alone, 2010/11 is a month."""
    found = [_SPLIT_YEAR.fullmatch(text) for text in texts]
    years = [int(m[1]) + 1 for m in found if m and (int(m[1]) + 1) % 100 == int(m[2]) % 100]
    if len(years) < len(texts) or (len(texts) == 1 and parse_period(texts[0])):
        return None
    return [Period(12 * year, 12, fiscal=True) for year in years]


def _periods(
    texts: list[str], dates: Dates, grain: Grain | None, error: Callable[[int, str], Exception]
) -> list[Period]:
    days = [dates.read(text) for text in texts]
    if all(days):
        return periods_of_dates([day for day in days if day], MONTHS[grain or "year"])
    periods = [parse_period(text) for text in texts]
    if None in periods:
        unread = [n for n, period in enumerate(periods) if not period]
        code = next((n for n in unread if not days[n]), unread[0])
        raise error(code, "is not an origin like the others, such as 2021, 2021Q3 or 2021-07")
    return [period for period in periods if period]


@dataclass(frozen=True)
class Ages:
    """position: each row's column. The rest is in months; `first_age` is None if not stated.

    months_short: by how much the last diagonal is earlier than `position` puts it.
    """

    position: Index
    origin_months: int
    step: int
    first_age: int | None
    dated: bool = False
    months_short: int = 0


def read_ages(
    column: Column, origins: Origins, dates: Dates, as_of: date | None, *, valuation: bool
) -> Ages:
    """`valuation`: the column's name says that it holds calendar periods."""
    texts, codes = column.distinct()
    numbers = [development_number(text) for text in texts]
    plain = [number for number in numbers if number is not None]
    if len(plain) == len(texts) and min(plain) < _FIRST_YEAR and max(plain) >= _OLDEST_AGE:
        problem = f"is past the limit of {MAX_PERIODS:,} ages, or of {_OLDEST_AGE:,} months"
        raise column.error(int(np.argmax(codes == np.argmax(plain))), problem)
    if len(plain) == len(texts) and max(plain) < _OLDEST_AGE:
        values = np.array(plain)[codes]
        since = values - origins.first_number - origins.position
        if origins.first_month is None and (valuation or _starts_with_origin(since, origins)):
            return _counted(_not_before(column, since), origins)
        if not valuation:
            return _counted(values, origins)
    ends = []
    for code, text in enumerate(texts):
        day = dates.read(text)
        period = parse_period(text)
        if day and day.day == 1:
            # The amounts on the first of a month are those at the end of the month before.
            ends.append(month_number(day) - 1)
        elif day:
            ends.append(month_number(day))
        elif period and period.start >= 12 * _FIRST_YEAR and not period.fiscal:
            ends.append(period.start + period.months - 1)
        else:
            if numbers[code] is not None and None in numbers:
                continue
            problem = "is no development period such as 1, 12, 2021 or 2021-12-31, like the others"
            raise column.error(int(np.argmax(codes == code)), problem)
    if len(ends) < len(texts):
        code = next(n for n, number in enumerate(numbers) if number is not None)
        raise column.error(int(np.argmax(codes == code)), "is a number among dates")
    return _dated(column, np.array(ends), codes, origins, texts, dates, as_of)


def _starts_with_origin(since: Index, origins: Origins) -> bool:
    started = np.unique(origins.position[since == 0])
    return bool(since.min() == 0 and len(started) == len(origins.names) > 2)


def _not_before(column: Column, elapsed: Index) -> Index:
    column.refuse(elapsed < 0, "is before the origin")
    return elapsed


def _dated(
    column: Column,
    ends: Index,
    codes: Index,
    origins: Origins,
    texts: list[str],
    dates: Dates,
    as_of: date | None,
) -> Ages:
    if origins.first_month is None or origins.months is None:
        raise column.error(
            0, "is a date, so the origins need dates too; for fiscal ones give --year-end-month"
        )
    length = origins.months
    starts = origins.first_month + origins.position * length
    if origins.shifted and dates.read(texts[0]) is None and origins.first_month % length:
        # Valuations that are named by a fiscal period move as the origins do.
        ends = ends + (origins.first_month % length - length)
    days = [dates.read(text) for text in texts]
    if all(day and day.day == 1 for day in days) and (ends[codes] < starts).any():
        # The first day of each period stands for the period, and not for the end of the last.
        ends = ends + gcd(length, *(ends - ends[0]).tolist())
    short = _months_short(ends, length)
    ends = np.where(ends == ends.max(), ends + short, ends)
    step = gcd(length, *(ends - ends[0]).tolist())
    opening = step > 1 and not short and (ends[0] - origins.first_month) % step == 0
    if opening and all((p := parse_period(text)) and p.months == 1 for text in texts):
        ends = ends + _months_to_the_end(column, int(ends.max()), step, as_of)
    age = _not_before(column, ends[codes] - starts)
    usual = np.diff(np.unique(ends))
    first_age = int(age[0] % step + 1)
    if step not in GRAINS or (len(usual) > 2 and np.median(usual) > step) or first_age <= short:
        raise ReservingError(
            f"{column.source}: the valuation dates are not evenly spaced. Diagonals count back "
            "from the newest, so a May valuation needs the earlier ones in May too"
        )
    return Ages(age // step, length, step, first_age, dated=True, months_short=short)


def _months_short(ends: Index, origin_months: int) -> int:
    """By how much the last valuation comes earlier than the even spacing of the others."""
    gaps = np.diff(np.unique(ends)).tolist()
    usual = gcd(origin_months, *gaps[:-1])
    return usual - gaps[-1] if len(gaps) > 1 and gaps[-1] < usual else 0


def _months_to_the_end(column: Column, newest: int, step: int, as_of: date | None) -> int:
    """2024-01 may be a valuation in January, or stand for the period that January opens."""
    after = None if as_of is None else (month_number(as_of) - newest) % step
    if after not in (0, step - 1):
        raise ReservingError(
            f"{column.source}: each valuation is the first month of a {GRAINS[step]}. Give --as-of "
            f"{month_end(newest + step - 1)} if it stands for the whole {GRAINS[step]}, or --as-of "
            f"{month_end(newest)} if the amounts are as at that month's end"
        )
    return after or 0


def _counted(values: Index, origins: Origins) -> Ages:
    """Development as 0, 1, 2 or 1, 2, 3, or as ages in months."""
    low = int(values.min())
    step = int(np.gcd.reduce(values - low))
    if step == 0 and low > 1:
        step = origins.months or 12
    if step in (3, 6, 12):
        # Ages in months.
        first_age = (low - 1) % step + 1
        position = (values - first_age) // step if low else values // step
        fitting = [months // step for months in GRAINS if months >= step]
        length = origins.months or step * _steps_per_origin(position, origins, fitting)
        return Ages(position, length, step, first_age)
    # Numbered periods, from 0 or from 1.
    position = values - min(low, 1)
    length = origins.months or 12
    fitting = [length // months for months in GRAINS if months <= length]
    return Ages(position, length, length // _steps_per_origin(position, origins, fitting), None)


def _steps_per_origin(position: Index, origins: Origins, fitting: list[int]) -> int:
    """Development periods to an origin: what puts the most origins on the newest diagonal."""
    last = np.full(len(origins.names), -1)
    np.maximum.at(last, origins.position, position)
    (origin,) = np.nonzero(last >= 0)

    def on_diagonal(steps: int) -> int:
        diagonal = steps * origin + last[origin]
        return int((diagonal == diagonal.max()).sum())

    return max(sorted(fitting), key=on_diagonal)
