"""What the configuration adds to the query: origins, parts, treaty dates and further columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, sql
from reserving_jobs._config import Config

# The currencies of ISO 4217 whose smallest unit is a thousandth.
THREE_DECIMALS = ("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND")
ORIGIN_DATES = {"report": "report_date", "underwriting": "inception_date"}
EXTRA = "extra_"


def among(lines: Sequence[str]) -> Sql:
    return one_of("line", lines)


def one_of(column: str | Sql, values: Sequence[str]) -> Sql:
    value = exp.column(column) if isinstance(column, str) else column.copy()
    return value.isin(*map(exp.convert, values))


@dataclass(frozen=True)
class Pick:
    """A part that takes the rows of these lines in which each column has one of its values."""

    part: str
    lines: Sequence[str]
    values: Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Keys:
    """extra: our name for each further column of the source, by the configuration's name.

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
        picks, days, fine_lines = [], set[int](), list[str]()
        origin_dates: dict[str, list[str]] = {}
        for portfolio in config.portfolios.values():
            for name, part in portfolio.parts.items():
                if values := {extra[column]: each for column, each in part.picked.items()}:
                    picks.append(Pick(name, part.lines or portfolio.lines, values))
            if portfolio.origin in ORIGIN_DATES:
                origin_dates.setdefault(ORIGIN_DATES[portfolio.origin], []).extend(portfolio.lines)
            days |= {day.day for treaty in portfolio.reinsurance for day in treaty.boundaries}
            if portfolio.currency in THREE_DECIMALS:
                fine_lines += portfolio.lines
        return cls(extra, picks, origin_dates, sorted(days - {1}), fine_lines)

    @property
    def names(self) -> list[str]:
        """The keys of the table of sums that are not null in every row."""
        return ["part"] * bool(self.picks) + ["origin_day"] * bool(self.days)

    def origin_date(self) -> Sql:
        if not self.origin_dates:
            return exp.column("accident_date")
        chosen = exp.case()
        for column, lines in self.origin_dates.items():
            chosen = chosen.when(among(lines), exp.column(column))
        return chosen.else_(exp.column("accident_date"))

    def part(self, present: Collection[str]) -> Sql:
        """The first part that picks the row. One whose columns the source lacks picks none."""
        chosen = exp.case()
        for pick in self.picks:
            if all(column in present for column in pick.values):
                tests = [one_of(column, values) for column, values in pick.values.items()]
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
        """Whether a row's currency has them. None if no row's can."""
        by_line = one_of(line, self.fine_lines) if self.fine_lines else None
        if currency is None:
            return by_line
        by_currency = one_of(currency, THREE_DECIMALS)
        if by_line is None:
            return by_currency
        return sql("COALESCE(:currency, :line)", currency=by_currency, line=by_line)
