"""What names nothing: a row for each finding, and one without any for each date and portfolio."""

from reserving_expectations._suite import Rule, Suite, between


def never(name: str, column: str, meaning: str, *, blocking: bool = False) -> Rule:
    return Rule(name, column, meaning, between(name, 0, 0), shows="{what}", blocking=blocking)


NAMES = Suite(
    "names",
    (
        never("where_picks", "where", "a part's where picks no payment and no case reserve"),
        never("treaty_covers", "reinsurance", "a treaty covers no origin of its lines and parts"),
        never(
            "lines_known",
            "line",
            "rows are left out, since neither a portfolio nor a payment has their line",
        ),
    ),
)
# These count as faults of their source, so they block only a reserve that rests on it.
CASE_LINES, EXPOSURE_LINES, TRIANGLE_LINES = (
    Suite(
        source,
        (
            never(
                f"{source}_spelling",
                "line",
                "rows are left out, since they spell a line in another way",
                blocking=True,
            ),
        ),
    )
    for source in ("case_reserves", "exposure", "source_triangles")
)
UNREAD_TRIANGLES = Suite(
    "names",
    (
        never(
            "triangles_unread",
            "source",
            "triangles are left out, since their portfolio's source is payments",
        ),
    ),
)
