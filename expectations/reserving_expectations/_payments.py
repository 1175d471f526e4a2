"""The payments, as the query counted their faults: one row for each valuation date and line."""

from reserving_expectations._suite import Rule, Suite, between


def _must_be_zero(name: str, column: str, meaning: str) -> Rule:
    return Rule(name, column, meaning, between(name, 0, 0))


PAYMENTS = Suite(
    "payments",
    (
        Rule(
            "empty_extract",
            "payment_id",
            "there are no payments",
            between("extract_or_pattern", 1, None),
        ),
        Rule(
            "line_present",
            "line",
            "a configured line has no payments",
            between("payments_or_pattern", 1, None),
            shows="{place}{hint}",
        ),
        *(
            _must_be_zero(f"missing_{column}", column, f"payments have a null or blank {column}")
            for column in ("payment_id", "claim_id", "line")
        ),
        *(
            _must_be_zero(
                f"missing_{column}", column, f"payments have a null or unreadable {column}"
            )
            for column in ("accident_date", "payment_date", "amount")
        ),
        *(
            _must_be_zero(
                f"unreadable_{column}", column, f"payments have a {column} that is no date"
            )
            for column in ("booked_date", "report_date")
        ),
        _must_be_zero("duplicate_payment_id", "payment_id", "payments share a payment_id"),
        _must_be_zero(
            "paid_before_accident", "payment_date", "payments are dated before their accident"
        ),
        _must_be_zero(
            "booked_before_accident", "booked_date", "payments are booked before their accident"
        ),
        _must_be_zero(
            "accident_too_early",
            "accident_date",
            "accidents are dated before warehouse.earliest_accident_date",
        ),
        _must_be_zero(
            "missing_origin_date",
            "origin",
            "payments lack the report_date or inception_date that gives their origin",
        ),
        _must_be_zero(
            "origin_date_invalid",
            "origin",
            "a report_date or an inception_date is too early or after its payment, or a policy "
            "starts after its accident",
        ),
        Rule(
            "one_currency",
            "currency",
            "the portfolio has more than one currency, and either a payment has none or "
            "warehouse.exchange_rates is not given",
            between("currencies", 0, 1),
            shows="{place} has {line_currencies}",
        ),
        Rule(
            "exchange_rates",
            "currency",
            "the amounts cannot be converted",
            between("missing_rates", 0, 0),
        ),
        Rule(
            "whole_cents",
            "amount",
            "amounts with fractions of their currency's smallest unit were rounded",
            between("source_rounded", 0, 0),
            shows="{source_rounded:payment} in {place}",
            blocking=False,
        ),
        Rule(
            "unassigned_lines",
            "line",
            "payments in lines that no portfolio names are not reserved for",
            between("unassigned_payments", 0, 0),
            blocking=False,
        ),
    ),
)
