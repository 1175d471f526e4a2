"""The rules by which a source's columns become text, dates and whole cents, on any engine.

A value that cannot be read raises no error, so that a check can name its row. It becomes null, or
`UNREADABLE` where null is no fault.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Dialect, Sql, sql
from reserving_jobs._storage.files import SourceColumn

UNREADABLE = date.min
_PARTS = ("year", "month")
_SPACES = " \t\r\n\u00a0"
_YEAR = "(000[1-9]|00[1-9][0-9]|0[1-9][0-9]{2}|[1-9][0-9]{3})"
_DATE = f"^{_YEAR}[-/](0?[1-9]|1[0-2])[-/][0-9][0-9]?($|[ T])"
_IN_CALENDAR = ":day BETWEEN DATE '0001-01-01' AND DATE '9999-12-31'"
_NUMBER = "^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9][0-9]?)?$"
# Beyond this amount, a sum of cents over many payments could overflow 64 bits.
_LARGEST = 10**14 - 1
# PostgreSQL reads these names as fixed offsets, without summer time. The tz database links them so.
_ZONES_BY_CITY = {
    "CET": "Europe/Brussels",
    "MET": "Europe/Brussels",
    "EET": "Europe/Athens",
    "WET": "Europe/Lisbon",
}


@dataclass(frozen=True)
class Types:
    """Reads columns in one dialect. `misread` has the right form of texts that it reads wrongly."""

    dialect: Dialect
    time_zone: str
    misread: Mapping[str, str] = field(default_factory=dict)

    def text(self, column: SourceColumn | None) -> Sql:
        value = _value(column)
        if column and self.misread and column.kind == "text":
            mended = exp.case(value)
            for wrong, right in self.misread.items():
                mended = mended.when(exp.convert(wrong), exp.convert(right))
            return mended.else_(value)
        return sql("CAST(:value AS STRING)", value=value)

    def number(self, column: SourceColumn | None) -> Sql:
        """For a small table, in which a value that is no number may raise an error."""
        if column and column.kind == "real":
            return exp.cast(self.text(column), "DOUBLE")
        return exp.cast(_value(column), "DOUBLE")

    def identifier(self, column: SourceColumn) -> Sql:
        """A whole number stays one, since that is quicker to compare."""
        if column.kind == "integer":
            return sql("CAST(:value AS BIGINT)", value=_value(column))
        return self.text(column)

    def date(self, column: SourceColumn | None) -> Sql:
        if column is None:
            return sql("CAST(NULL AS DATE)")
        if column.kind == "text":
            return self._written_date(_value(column))
        return sql(f"CASE WHEN {_IN_CALENDAR} THEN :day END", day=self._day(column))

    def booked_date(self, column: SourceColumn | None) -> Sql:
        """A booking at infinity is unreadable too, whereas a closing at infinity is none."""
        if column is None or column.kind == "text":
            return self.optional_date(column)
        return sql(
            f"CASE WHEN {_IN_CALENDAR} THEN :day WHEN :value IS NOT NULL THEN :unreadable END",
            day=self._day(column),
            value=_value(column),
            unreadable=UNREADABLE,
        )

    def _day(self, column: SourceColumn) -> Sql:
        """An instant falls on its date in the configured zone, whatever the connection's is."""
        value = _value(column)
        if column.kind == "instant":
            zone = _ZONES_BY_CITY.get(self.time_zone, self.time_zone)
            value = exp.paren(exp.AtTimeZone(this=value, zone=exp.convert(zone)))
        return value if column.kind == "date" else exp.cast(value, "DATE")

    def optional_date(self, column: SourceColumn | None) -> Sql:
        """For a date whose null has a meaning: text that is no date gives `UNREADABLE`."""
        if column is None or column.kind != "text":
            return self.date(column)
        return sql(
            "CASE WHEN :text <> '' THEN COALESCE(:day, :unreadable) END",
            text=trimmed(_value(column)),
            day=self.date(column),
            unreadable=UNREADABLE,
        )

    def _written_date(self, value: Sql) -> Sql:
        """Year, month and day as they are written. Any time or offset after them is passed over."""
        text = trimmed(value)
        day = sql("REPLACE(SPLIT_PART(REPLACE(:text, 'T', ' '), ' ', 1), '/', '-')", text=text)
        if self.dialect.try_cast:
            read: Sql = exp.TryCast(this=day, to=exp.DataType.build("DATE"))
        else:
            # Counting on from the first of the month cannot fail on 30 February, as a cast would.
            year, month, number = (
                sql("CAST(SPLIT_PART(:day, '-', :n) AS INT)", day=day, n=n) for n in (1, 2, 3)
            )
            first = exp.Anonymous(this="make_date", expressions=[year, month, exp.convert(1)])
            guess = sql(":first + (:number - 1)", first=first, number=number)
            read = sql(
                "CASE WHEN :guessed = :year * 12 + :month - 1 THEN :guess END",
                guessed=self.month(guess),
                year=year,
                month=month,
                guess=guess,
            )
        return sql("CASE WHEN :text RLIKE :shape THEN :read END", text=text, shape=_DATE, read=read)

    def hundredths(self, column: SourceColumn) -> Sql:
        """100 times the amount, exact and not yet rounded. Null if it is no amount."""
        value = _value(column)
        kind = column.kind
        if kind == "cents":
            return value
        if kind in ("money", "cash"):
            return _within_range(value, sql(":value * 100", value=value))
        if kind == "decimal":
            # DuckDB keeps a product within 18 digits. PostgreSQL's may have any number of places.
            wide = exp.cast(value, "DECIMAL(30, 8)") if self.dialect.narrow_products else value
            return _within_range(value, sql(":value * 100", value=wide))
        if kind in ("integer", "float", "wide_decimal"):
            return _within_range(value, _exact(value))
        # A float of 32 bits means the decimal that it prints as.
        text = trimmed(sql("CAST(:value AS STRING)", value=value))
        number = _within_range(exp.cast(text, "DOUBLE"), _exact(text))
        return sql(
            "CASE WHEN :text RLIKE :shape THEN :number END", text=text, shape=_NUMBER, number=number
        )

    def money(self, column: SourceColumn) -> Sql:
        """An amount of the kind `money` or `decimal` as it stands. Null if it is no amount."""
        return _within_range(_value(column), _value(column))

    def cents(self, column: SourceColumn) -> Sql:
        """The amount in whole cents. Half a cent is rounded away from zero."""
        if column.kind == "decimal":
            # Rounded first, it needs no wider type, which would be slow.
            return sql("CAST(ROUND(:amount, 2) * 100 AS BIGINT)", amount=self.money(column))
        exact = self.hundredths(column)
        whole = column.kind in ("cents", "money", "integer")
        return exp.cast(exact if whole else sql("ROUND(:exact)", exact=exact), "BIGINT")

    def thousandths(self, column: SourceColumn) -> Sql:
        return sql("CAST(ROUND(:exact * 10) AS BIGINT)", exact=self.hundredths(column))

    def is_unreadable(self, column: SourceColumn) -> Sql:
        """1 where a value is written that is no amount, and otherwise 0."""
        return sql(
            "CAST(CASE WHEN TRIM(:spaces FROM CAST(:value AS STRING)) <> '' AND :exact IS NULL "
            "THEN 1 ELSE 0 END AS BIGINT)",
            spaces=_SPACES,
            value=_value(column),
            exact=self.hundredths(column),
        )

    def blank(self, name: str, column: SourceColumn) -> Sql:
        """Whether a column of the typed rows is null or only spaces.

        Trimming is slow, so a value that starts with a plain character is passed without it.
        """
        value = exp.column(name)
        if column.kind == "integer":
            return sql(":value IS NULL", value=value)
        quick = (
            ":value >= '!' AND :value < :hard"
            if self.dialect.byte_order
            else "ASCII(:value) BETWEEN 33 AND 159"
        )
        return sql(
            "CASE WHEN :plain THEN FALSE ELSE COALESCE(TRIM(:spaces FROM :value), '') = '' END",
            plain=sql(quick, value=value, hard="\u00a0"),
            spaces=_SPACES,
            value=value,
        )

    def ordered(self, name: str, column: SourceColumn) -> Sql:
        """A column to sort by, in the same order on every engine."""
        if self.dialect.byte_order or column.kind == "integer":
            return exp.column(name)
        return exp.Collate(this=exp.column(name), expression=exp.column("C", quoted=True))

    def month(self, day: Sql | str) -> Sql:
        """year × 12 + month − 1."""
        day = exp.column(day) if isinstance(day, str) else day
        if not self.dialect.quick_months:
            return _counted_month(day)
        year, month = (exp.Anonymous(this=part, expressions=[day.copy()]) for part in _PARTS)
        return exp.cast(sql(":year * 12 + :month - 1", year=year, month=month), "INT")


def trimmed(text: Sql) -> Sql:
    """The spaces are named, since each engine has its own idea of them."""
    return sql("TRIM(:spaces FROM :text)", spaces=_SPACES, text=text)


def as_number(text: Sql) -> Sql:
    """Null if it is no number."""
    return sql(
        "CASE WHEN :text RLIKE :shape THEN CAST(:text AS DOUBLE) END", text=text, shape=_NUMBER
    )


def _counted_month(day: Sql) -> Sql:
    """In whole numbers, after Neri and Schneider (2023), "Euclidean affine functions", section 5.

    Years begin on 1 March, so that a leap day comes last. Time is in quarters of a day, of which
    a century has 146,097 on average, and a year 1,461.
    """
    quarters = sql("4 * (:day - :first + 306) + 3", day=day, first=date(1, 1, 1))
    day_of_century = _quotient(sql(":quarters % 146097", quarters=quarters), 4)
    in_century = sql("4 * :days + 3", days=day_of_century)
    day_of_year = _quotient(sql(":quarters % 1461", quarters=in_century), 4)
    return sql(
        "1200 * :centuries + 12 * :years + :months + 2",
        centuries=_quotient(quarters, 146097),
        years=_quotient(in_century, 1461),
        months=_quotient(sql("5 * :days + 2", days=day_of_year), 153),
    )


def _quotient(whole_number: Sql, divisor: int) -> Sql:
    return exp.Div(this=exp.paren(whole_number), expression=exp.convert(divisor), typed=True)


def _value(column: SourceColumn | None) -> Sql:
    if column is None:
        return exp.null()
    value = exp.column(column.name, quoted=True)
    return exp.cast(value, "DECIMAL(30, 8)") if column.kind == "cash" else value


def _exact(value: Sql) -> Sql:
    return sql(":decimal * 100", decimal=exp.cast(value, "DECIMAL(24, 8)"))


def _within_range(value: Sql, result: Sql) -> Sql:
    """The result if the value is in range, and otherwise null. NaN and infinity are not in it."""
    return sql(
        "CASE WHEN :value BETWEEN -:largest AND :largest THEN :result END",
        value=value,
        largest=_LARGEST,
        result=result,
    )
