"""The booked results: one row for each line and origin, and for each total."""

import sys

from great_expectations.expectations import (
    ExpectColumnValuesToBeInSet,
    ExpectColumnValuesToNotBeNull,
)

from reserving_expectations._suite import Rule, Suite, between

_LARGEST = sys.float_info.max

RESULTS = Suite(
    "results",
    (
        Rule(
            "reserve_present",
            "reserve",
            "the method gave no reserve",
            ExpectColumnValuesToNotBeNull(column="reserve"),
            shows="{place}: {note}",
        ),
        *(
            Rule(
                f"{column}_finite",
                column,
                f"{column} is not finite" + (", or is negative" if low == 0 else ""),
                between(column, low, _LARGEST),
                shows=f"{{{column}:amount}} in {{place}}",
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
            shows="{place}",
        ),
        Rule(
            "ultimate_adds_up",
            "ultimate",
            "ultimate is not latest + reserve",
            between("ultimate_gap", -1e-12, 1e-12),
            shows="{place} has paid {latest:amount}, a reserve of {reserve:amount} and an "
            "ultimate of {ultimate:amount}",
        ),
        Rule(
            "latest_reconciles",
            "latest",
            "the latest amounts do not sum to the source",
            between("latest_gap", -1, 1),
            shows="they come to {latest:amount}, and the source to {source:amount}",
        ),
    ),
)
