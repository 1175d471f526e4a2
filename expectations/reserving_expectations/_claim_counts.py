"""The numbers of claims: one row for each date and line whose claims are followed."""

from reserving_expectations._suite import Rule, Suite, between

# In a young line, a few claims may have only payments and a few only case reserves.
_MOST_UNMATCHED = 9

CLAIM_COUNTS = Suite(
    "claim_counts",
    (
        Rule(
            "closed_date_valid",
            "closed_date",
            "payments have a closed_date that is unreadable or before the accident, so the closed "
            "claims are not counted",
            between("invalid_closed_dates", 0, 0),
            shows="{invalid_closed_dates:payment} in {place}",
            blocking=False,
        ),
        Rule(
            "claim_ids_match",
            "claim_id",
            "no claim_id is in both the payments and the case reserves, so claims may be counted "
            "twice",
            between("unmatched_claims", None, _MOST_UNMATCHED),
            shows="up to {unmatched_claims:claim} in {place}",
        ),
    ),
)
