"""The kinds of file that `load` takes, and their columns."""

from dataclasses import dataclass

from reserving_lib import Field


@dataclass(frozen=True)
class Target:
    """A file's fields, and as `key` the roles that identify a row."""

    key: tuple[str, ...]
    fields: tuple[Field, ...]


_CLAIM_ON_A_DAY = ("line", "claim_id", "reserve_date")
_CURRENCY = Field("currency", required=False)
_ACCIDENT = Field("accident_date", "date")
_ORIGIN_DATES = (
    Field("report_date", "date", required=False),
    Field("inception_date", "date", required=False),
)
_CLOSED = Field("closed_date", "date", required=False)
_CEDED = Field("ceded_amount", "number", required=False)
# An empty cell may mean 0 in these, so `load` judges it itself.
_CASE_RESERVE = Field("case_reserve", "number", required=False)
_PAID_TO_DATE = Field("paid_to_date", "number", required=False)

PAYMENTS = Target(
    ("payment_id",),
    (
        *map(Field, ("payment_id", "claim_id", "line")),
        _ACCIDENT,
        Field("payment_date", "date"),
        Field("amount", "number"),
        Field("booked_date", "date", required=False),
        *_ORIGIN_DATES,
        _CLOSED,
        _CEDED,
        _CURRENCY,
    ),
)
CASE_RESERVES = Target(
    _CLAIM_ON_A_DAY,
    (
        *map(Field, ("line", "claim_id")),
        Field("reserve_date", "date"),
        _ACCIDENT,
        _CASE_RESERVE,
        *_ORIGIN_DATES,
        _CURRENCY,
    ),
)
LOSS_RUN = Target(
    _CLAIM_ON_A_DAY,
    (
        *map(Field, ("line", "claim_id")),
        Field("reserve_date", "date"),
        _ACCIDENT,
        _PAID_TO_DATE,
        _CASE_RESERVE,
        Field("incurred", "number", required=False),
        *_ORIGIN_DATES,
        _CLOSED,
        _CEDED,
        _CURRENCY,
    ),
)
OPENING = Target(
    ("line", "origin"),
    (
        *map(Field, ("line", "origin")),
        Field("reserve_date", "date"),
        Field("reserve", "number"),
        Field("ceded_reserve", "number", required=False),
        Field("net_reserve", "number", required=False),
        Field("discounted_reserve", "number", required=False),
        _CURRENCY,
    ),
)
EXPOSURE = Target(
    ("line", "origin"),
    (
        *map(Field, ("line", "origin")),
        Field("volume", "number", required=False),
        Field("prior_ultimate", "number", required=False),
    ),
)
