"""The exposure table: its rows for each valuation date and portfolio that uses it."""

import sys

from reserving_expectations._suite import Rule, Suite, between

EXPOSURE = Suite(
    "exposure",
    (
        Rule(
            "exposure_present",
            "line",
            "the exposure has no row for the portfolio's lines",
            between("rows", 1, None),
            shows="{problem}",
        ),
        Rule(
            "premium_present",
            "volume",
            "loss_ratios is set, and a line has no volume in the exposure",
            between("lines_without_volume", 0, 0),
            shows="{place}",
            blocking=False,
        ),
        Rule(
            "exposure_origin",
            "origin",
            "an origin is no period such as 2021, 2021Q3 or 2021-07, and no date; in a fiscal "
            "year, write FY2021 or a date",
            between("unreadable", 0, 0),
            shows="{place}",
        ),
        Rule(
            "exposure_unique",
            "origin",
            "rows of a line cover the same months",
            between("overlaps", 0, 0),
            shows="{place}",
        ),
        *(
            Rule(
                f"exposure_{measure}",
                measure,
                f"a {measure} is negative or not finite",
                between(measure, 0, sys.float_info.max),
                shows=f"{{{measure}:amount}} in {{place}}",
            )
            for measure in ("volume", "prior_ultimate")
        ),
    ),
)
