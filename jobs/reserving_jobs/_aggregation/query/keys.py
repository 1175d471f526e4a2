"""What the configuration adds to the query: origins, parts, treaty dates and further columns."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, sql
from reserving_jobs._aggregation.query.types import as_number
from reserving_jobs._config import Config
from reserving_jobs._storage.files import SourceColumn

# The currencies of ISO 4217 whose smallest unit is a thousandth.
THREE_DECIMALS = ("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND")
ORIGIN_DATES = {"report": "report_date", "underwriting": "inception_date"}
EXTRA = "extra_"
# A float tells whole numbers apart up to here.
_EXACT_IN_FLOATS = 10**15
Value = TypeVar("Value", bound=Hashable)


def among(lines: Sequence[str]) -> Sql:
    return one_of("line", lines)


def one_of(column: str | Sql, values: Sequence[str]) -> Sql:
    value = exp.column(column) if isinstance(column, str) else column.copy()
    return value.isin(*map(exp.convert, values))


def lines_by_value(pairs: Iterable[tuple[Sequence[str], Value]]) -> dict[Value, list[str]]:
    """Joins the lines that share a value, since each list of lines costs a look-up in every row."""
    lines_of: dict[Value, list[str]] = {}
    for lines, value in pairs:
        lines_of.setdefault(value, []).extend(lines)
    return lines_of


def by_line(pairs: Iterable[tuple[Sequence[str], Sql]]) -> Sql:
    """The value that goes with a row's line. Every row must be of one of these lines."""
    *others, (last, _) = lines_by_value(pairs).items()
    if not others:
        return last
    chosen = exp.case()
    for value, lines in others:
        chosen = chosen.when(among(lines), value)
    return chosen.else_(last)


@dataclass(frozen=True, order=True)
class Wanted:
    """The values that a `where` names for one column. `numbers` may be written in any way."""

    texts: tuple[str, ...]
    numbers: tuple[int, ...]

    @classmethod
    def of(cls, given: str | int | Sequence[str | int], texts: Sequence[str]) -> "Wanted":
        """True is 1 and false is 0 too, as in a database without booleans."""
        values = [given] if isinstance(given, str | int) else given
        numbers = [int(value) for value in values if not isinstance(value, str)]
        truths = [str(value) for value in values if isinstance(value, bool)]
        spellings = [*texts, *map(str, numbers), *truths, *map(str.upper, truths)]
        exact = (number for number in numbers if abs(number) < _EXACT_IN_FLOATS)
        return cls(tuple(dict.fromkeys(spellings)), tuple(exact))

    def test(self, name: str, column: SourceColumn) -> Sql:
        """On the column's text, in which 12 may be 12.0, 12.00 or 1.2E1."""
        as_written = one_of(name, self.texts)
        if not self.numbers or column.source_kind in ("integer", "other"):
            return as_written
        by_value = as_number(exp.column(name)).isin(*self.numbers)
        return exp.paren(exp.or_(as_written, by_value))


@dataclass(frozen=True)
class Pick:
    """A part that takes the rows of these lines in which each column has one of its values."""

    part: str
    lines: Sequence[str]
    values: Mapping[str, Wanted]


@dataclass(frozen=True)
class Keys:
    """What the query must distinguish for this configuration.

    extra: our name for each further column of the source, by the configuration's name.
    picks: the parts that have a `where`.
    origin_dates: the lines whose origin is dated by another column than the accident's, by column.
    days: the days of a month but the first on which a treaty starts or no longer holds.
    fine_lines: the lines whose portfolio is in a currency of three decimals.
    """

    extra: Mapping[str, str] = field(default_factory=dict)
    picks: Sequence[Pick] = ()
    origin_dates: Mapping[str, Sequence[str]] = field(default_factory=dict)
    days: Sequence[int] = ()
    fine_lines: Sequence[str] = ()

    @classmethod
    def of(cls, config: Config) -> "Keys":
        extra = {name: f"{EXTRA}{n}" for n, name in enumerate(config.source_columns)}
        days: set[int] = set()
        fine_lines: list[str] = []
        origin_dates: dict[str, list[str]] = {}
        for portfolio in config.portfolios.values():
            if portfolio.origin in ORIGIN_DATES and portfolio.payment_lines:
                origin_dates.setdefault(ORIGIN_DATES[portfolio.origin], []).extend(portfolio.lines)
            days |= {day.day for treaty in portfolio.reinsurance for day in treaty.boundaries}
            if portfolio.currency in THREE_DECIMALS:
                fine_lines += portfolio.lines
        return cls(extra, _picks(config, extra), origin_dates, sorted(days - {1}), fine_lines)

    @property
    def names(self) -> list[str]:
        """The keys of the table of sums that are not null in every row."""
        names = []
        if self.picks:
            names.append("part")
        if self.days:
            names.append("origin_day")
        return names

    def origin_date(self) -> Sql:
        if not self.origin_dates:
            return exp.column("accident_date")
        chosen = exp.case()
        for column, lines in self.origin_dates.items():
            chosen = chosen.when(among(lines), exp.column(column))
        return chosen.else_(exp.column("accident_date"))

    def part(self, present: Mapping[str, SourceColumn]) -> Sql:
        """The first part that picks the row. One whose columns the source lacks picks none."""
        chosen = exp.case()
        for pick in self.picks:
            if all(column in present for column in pick.values):
                tests = [wanted.test(name, present[name]) for name, wanted in pick.values.items()]
                chosen = chosen.when(exp.and_(among(pick.lines), *tests), exp.convert(pick.part))
        return chosen if chosen.args.get("ifs") else sql("CAST(NULL AS STRING)")

    def origin_day(self) -> Sql:
        """The last day up to the origin's date on which any treaty changes, in any month."""
        if not self.days:
            return sql("CAST(NULL AS INT)")
        chosen = exp.case()
        for day in reversed(self.days):
            reached = sql("EXTRACT(DAY FROM :date) >= :day", date=self.origin_date(), day=day)
            chosen = chosen.when(reached, exp.convert(day))
        return exp.cast(chosen, "INT")

    def has_three_decimals(self, line: Sql, currency: Sql | None) -> Sql | None:
        """Whether a row's currency has three decimals. None if no row's can."""
        of_line = one_of(line, self.fine_lines) if self.fine_lines else None
        if currency is None:
            return of_line
        of_currency = one_of(currency, THREE_DECIMALS)
        if of_line is None:
            return of_currency
        return sql("COALESCE(:currency, :line)", currency=of_currency, line=of_line)


def _picks(config: Config, extra: Mapping[str, str]) -> list[Pick]:
    """The parts that pick rows, each portfolio's in its own order.

    Portfolios share one pick if they have the same part in the same place.
    """
    picks = []
    for portfolio in config.portfolios.values():
        picking = [(name, part) for name, part in portfolio.parts.items() if part.picked]
        for place, (name, part) in enumerate(picking):
            values = tuple(
                (extra[column], Wanted.of(part.where[column], texts))
                for column, texts in part.picked.items()
            )
            lines = part.lines or portfolio.lines
            picks.append((lines, (0, place, name, values)))
            # A lender's rows are marked for its borrower too, after its own parts have had theirs.
            lenders = [lender for line, lender in portfolio.lent_as_if.items() if line in lines]
            if lenders:
                picks.append((lenders, (1, place, part.label, values)))
    shared = sorted(lines_by_value(picks).items())
    return [Pick(name, lines, dict(values)) for (_, _, name, values), lines in shared]
