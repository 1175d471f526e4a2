"""The booked results: one row for each line and origin, and for each total."""

import sys

from great_expectations.expectations import (
    ExpectColumnValuesToBeInSet,
    ExpectColumnValuesToNotBeNull,
)

from reserving_expectations._suite import Rule, Suite, between

_LARGEST = sys.float_info.max
_PLACE = ("line", "origin")

RESULTS = Suite(
    "results",
    (
        Rule(
            "reserve_present",
            "reserve",
            "the method gave no reserve",
            ExpectColumnValuesToNotBeNull(column="reserve"),
            shows=(*_PLACE, "note"),
        ),
        *(
            Rule(
                f"{column}_finite",
                column,
                f"{column} is not finite" + (", or is negative" if low == 0 else ""),
                between(column, low, _LARGEST),
                shows=(*_PLACE, column),
            )
            for column, low in (
                ("ultimate", -_LARGEST),
                ("reserve", -_LARGEST),
                ("se", 0),
                ("cdr_se", 0),
            )
        ),
        Rule(
            "nulls_explained",
            "se",
            "an error is null without a reason",
            ExpectColumnValuesToBeInSet(column="unexplained_null", value_set=[False]),
            shows=_PLACE,
        ),
        Rule(
            "ultimate_adds_up",
            "ultimate",
            "ultimate is not latest + reserve",
            between("ultimate_gap", -1e-12, 1e-12),
            shows=(*_PLACE, "latest", "reserve", "ultimate"),
        ),
        Rule(
            "latest_reconciles",
            "latest",
            "the latest amounts do not sum to the source",
            between("latest_gap", -1, 1),
            shows=("latest", "source"),
        ),
    ),
)
