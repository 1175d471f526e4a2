"""What each engine supports, and the writing of SQL as trees."""

from dataclasses import dataclass
from datetime import date
from functools import cache

import sqlglot
from sqlglot import exp

from reserving_jobs._base.errors import InternalError

Sql = exp.Expr


@dataclass(frozen=True)
class Dialect:
    """An engine's SQL.

    name: the dialect's name in sqlglot.
    try_cast: whether a cast can give null in place of an error.
    byte_order: whether text is compared by its bytes, and not by a language's rules.
    quick_months: whether its functions for a date's year and month are as quick as arithmetic.
    narrow_products: whether a product of decimals may overflow for want of a wider type.
    hash_of_text: the function for a 64-bit hash of text, with its further arguments.
    """

    name: str
    try_cast: bool = True
    byte_order: bool = True
    quick_months: bool = True
    narrow_products: bool = False
    hash_of_text: tuple[str, tuple[int, ...]] = ("hash", ())

    def render(self, tree: Sql) -> str:
        # Writing may change a tree. This copy spares sqlglot its own.
        tree = tree.copy()
        if self.name != "spark":
            for hint in list(tree.find_all(exp.Hint)):
                hint.pop()
        if self.name == "postgres":
            # Its series is a set of rows already, and no array.
            for exploded in list(tree.find_all(exp.Explode)):
                ends = [exploded.this.args[name] for name in ("start", "end")]
                exploded.replace(exp.Anonymous(this="generate_series", expressions=ends))
        try:
            return tree.sql(
                dialect=self.name, copy=False, unsupported_level=sqlglot.ErrorLevel.RAISE
            )
        except sqlglot.errors.SqlglotError as error:
            raise InternalError(f"the query cannot be written for {self.name}: {error}") from error


SPARK = Dialect("spark", hash_of_text=("xxhash64", ()))
DUCKDB = Dialect("duckdb", narrow_products=True)
POSTGRES = Dialect(
    "postgres",
    try_cast=False,
    byte_order=False,
    quick_months=False,
    hash_of_text=("hashtextextended", (0,)),
)
DIALECTS = {dialect.name: dialect for dialect in (SPARK, DUCKDB, POSTGRES)}


@cache
def _parsed(template: str) -> Sql:
    """sqlglot reads Spark's casts as lenient. Ours are strict, since the type rules guard them."""
    tree = sqlglot.parse_one(template, dialect="spark")
    for cast in reversed(list(tree.find_all(exp.TryCast))):
        strict = cast.replace(exp.Cast(this=cast.this, to=cast.to))
        if cast is tree:
            tree = strict
    return tree


def sql(template: str, **values: Sql | str | int | date) -> Sql:
    """The template, which is in Spark's dialect, with a tree or a literal for each :name."""

    def filled(node: Sql) -> Sql:
        if not isinstance(node, exp.Placeholder):
            return node
        value = values[node.name]
        if isinstance(value, date):
            return exp.cast(exp.Literal.string(value.isoformat()), "DATE")
        if isinstance(value, exp.Query):
            return value.subquery()
        if isinstance(value, exp.Binary | exp.Unary | exp.Predicate):
            return exp.paren(value)
        return exp.convert(value, copy=True)

    return _parsed(template).transform(filled)


def verbatim(text: str) -> Sql:
    """A user's own table or query. It is in their database's dialect, and is never parsed."""
    return exp.var(text)


def select(source: Sql, **columns: Sql | str) -> exp.Select:
    """These columns, each a tree or a template, from a query or a verbatim source."""
    named = (
        exp.alias_(sql(value) if isinstance(value, str) else value, name)
        for name, value in columns.items()
    )
    query = sql("SELECT 1 FROM :source AS source", source=source)
    assert isinstance(query, exp.Select)
    return query.select(*named, append=False, copy=False)
