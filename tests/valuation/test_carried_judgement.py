"""Judgement that is stated for one triangle, on the parts and the net triangles beside it."""

from collections import defaultdict
from datetime import date

import numpy as np
import pytest

from reserving_jobs._review.judgement import Judgement
from reserving_jobs._review.portfolio import Place
from reserving_lib import ReservingError, checked
from reserving_lib._terms.portfolio import Portfolio
from tests.support.valued import DECEMBER, Extract
from tests.support.whole_book import claims, notes, random_claims, row, total

DAY = date.fromisoformat(DECEMBER)
CASES = {"case_reserves": "cases", "case_reserve_rows": "levels"}
LAYER = {"reinsurance": [{"kind": "excess_of_loss", "retention": 200_000}]}
LARGE = {"parts": {"large": {"excess_over": 200_000}}}
FALLING = 100 * 0.9 ** np.arange(30) / (0.9 ** np.arange(30)).sum()


def steady(line="motor", first_year=2021):
    """Each month has a claim of 100,000 and one of 600,000."""
    terms = {"first_year": first_year, "pattern": FALLING, "line": line}
    return claims(100_000, "small", **terms) + claims(600_000, "large", **terms)


def unpaid(rows, cap=np.inf, growth=1.0):
    """The true reserve if each claim grows by this factor in the end, and counts up to the cap."""
    ultimate, paid = defaultdict(float), defaultdict(float)
    for each in rows:
        ultimate[each["claim_id"]] += float(each["amount"])
        paid[each["claim_id"]] += float(each["amount"]) * (each["payment_date"] <= DAY)
    return sum(min(growth * ultimate[claim], cap) - min(paid[claim], cap) for claim in ultimate)


def settings(*tables, **keys):
    motor = {"lines": ["motor"]}
    for table in (*tables, keys):
        motor |= table
    return {"portfolios": {"motor": motor}}


def factor(book, age=12, table="factors", **equal):
    return total(book, table, "factor", age=age, **equal)


def by_part(book):
    rows = book.rows("SELECT part, sum(reserve) AS r FROM reserving.reserves_by_part GROUP BY 1")
    return {each["part"]: each["r"] for each in rows}


def figures(book):
    return by_part(book) | {"net": total(book, "net_reserves")}


@pytest.fixture(scope="module")
def ledger():
    return Extract(settings(LAYER, LARGE), steady())


def under(ledger, *tables, **keys):
    return ledger.valued(under=settings(*tables, **keys))


def test_a_factor_at_its_own_average_leaves_the_net_reserve_true(ledger):
    own = factor(under(ledger, LAYER))
    book = under(ledger, LAYER, options={"selection": {"factors": {12: own}}})
    assert unpaid(steady(), 200_000) == pytest.approx(1_015_697, abs=1)
    assert total(book, "net_reserves") == pytest.approx(1_015_697, abs=2)


def test_a_factor_of_rest_at_its_own_average_leaves_the_whole_true(ledger):
    own = factor(under(ledger, LARGE))
    book = under(ledger, LARGE, options={"selection": {"factors": {12: own}}})
    assert unpaid(steady()) == pytest.approx(5_370_378, abs=1)
    assert total(book, "reserves") == pytest.approx(5_370_378, abs=2)


def test_a_departure_is_followed_in_proportion_or_by_what_the_triangle_develops(ledger):
    plain = under(ledger, LARGE)
    rest, large = (factor(plain, table="factors_by_part", part=p) for p in ("rest", "large"))
    book = under(ledger, LARGE, options={"selection": {"factors": {12: 1.1 * rest}}})
    assert factor(book, table="factors_by_part", part="large") == pytest.approx(1.1 * large)
    assert "factors_carried" in notes(book)

    # The net triangle develops less than the gross one, and must not be taken below 1.
    book = under(ledger, LAYER, options={"selection": {"factors": {12: 1.0}}})
    assert factor(book, table="net_factors") == pytest.approx(1.0)


def test_a_tail_falls_where_the_claims_grow(ledger):
    capped = unpaid(steady(), 200_000, 1.03)
    book = under(ledger, LAYER, options={"tail": 1.03})
    assert total(book, "net_reserves") == pytest.approx(capped, rel=1e-5)
    book = under(ledger, LARGE, options={"tail": 1.03})
    expected = {"rest": capped, "large": unpaid(steady(), growth=1.03) - capped}
    assert by_part(book) == pytest.approx(expected, rel=1e-5)


def test_a_part_keeps_its_own_tail_and_leaves_that_of_rest_alone(ledger):
    parts = {"large": {"excess_over": 200_000, "options": {"tail": 1.1}}}
    book = under(ledger, parts=parts, options={"tail": 1.03})
    plain = under(ledger, LARGE)
    for part, tail in {"rest": 1.03, "large": 1.1}.items():
        before, after = (total(b, "reserves_by_part", "ultimate", part=part) for b in (plain, book))
        assert after == pytest.approx(tail * before)


@pytest.mark.parametrize("is_outside", [True, False])
def test_a_young_line_borrows_its_lenders_net_and_large_patterns(is_outside):
    young = steady("young", 2025)
    treaty = LAYER["reinsurance"][0] | {"lines": ["young"]}
    borrower = {"lines": ["young"], "pattern_from": {"young": "motor"}}
    lender = {"motor": {"lines": ["motor"]}}
    if not is_outside:
        borrower["lines"], lender = ["young", "motor"], {}

    def terms(**keys):
        return {"portfolios": {"young": borrower | keys, **lender}}

    ledger = Extract(terms(reinsurance=[treaty], **LARGE), steady() + young)
    book = ledger.valued("young", under=terms(reinsurance=[treaty]))
    assert unpaid(young, 200_000) == pytest.approx(869_780, abs=1)
    assert total(book, "net_reserves", line="young") == pytest.approx(869_780, abs=2)
    book = ledger.valued("young", under=terms(**LARGE))
    found = total(book, "reserves_by_part", line="young", part="rest")
    assert found == pytest.approx(869_780, abs=2)


def test_a_part_that_the_lender_lacks_is_told_so():
    young = steady("young", 2025) + claims(5_000, "fee", 2025, line="young", kind="fee")
    borrower = {"lines": ["young"], "pattern_from": {"young": "motor"}}
    borrower["parts"] = {"fees": {"where": {"kind": "fee"}}}
    terms = {"portfolios": {"young": borrower, "motor": {"lines": ["motor"]}}}
    assert "pattern_of_whole" in notes(Extract(terms, steady() + young).valued("young"))


def test_a_part_whose_method_takes_no_factors_is_told_so(ledger):
    parts = {"large": {"excess_over": 200_000, "method": "glm"}}
    selection = {"average": "simple", "factors": {12: 1.5}}
    book = under(ledger, parts=parts, options={"selection": selection})
    assert "not_inherited" in notes(book)
    assert by_part(book)["large"] == pytest.approx(by_part(under(ledger, parts=parts))["large"])


# Noisy books


def case_levels(rows):
    """After each payment, the case reserve is two thirds of what the claim has still to pay."""
    by_claim = defaultdict(list)
    for each in rows:
        by_claim[each["claim_id"]].append(each)
    levels = {}
    for claim, payments in by_claim.items():
        accident = payments[0]["accident_date"]
        for day in (accident, *(each["payment_date"] for each in payments)):
            left = sum(float(each["amount"]) for each in payments if each["payment_date"] > day)
            level = row(claim, accident, day, max(left, 0) / 1.5, kind="indemnity")
            level["reserve_date"] = level.pop("payment_date")
            level["case_reserve"] = level.pop("amount")
            levels[claim, day] = level
    return list(levels.values())


NOISY = {
    "parts": {"fees": {"where": {"kind": "expense"}}, "large": {"excess_over": 4000}},
    "reinsurance": [
        {"kind": "excess_of_loss", "retention": 1500, "accidents_until": "2023-12-31"},
        {"kind": "excess_of_loss", "retention": 2500, "accidents_from": "2024-01-01"},
    ],
    "loss_ratios": True,
}
METHODS = {
    "paid": {},
    "incurred": {"basis": "incurred"},
    "blend": {"method": "blend"},
    "cape_cod": {"method": "cape_cod"},
    "by_origin": {"by_origin": [{"newest": 2, "method": "cape_cod", "weight": 0.5}]},
    "enhanced": {"method": "enhanced_chain_ladder"},
}


@pytest.fixture(scope="module", params=[1, pytest.param(2, marks=pytest.mark.slow)])
def noisy(request):
    rows = random_claims(request.param, 900)
    for each in rows:
        del each["booked_date"]
    premiums = [{"line": "motor", "origin": str(y), "volume": 10**6} for y in range(2020, 2026)]
    warehouse = CASES | {"exposure": "premiums"}
    return Extract(
        settings(NOISY), rows, DECEMBER, warehouse, cases=case_levels(rows), premiums=premiums
    )


@pytest.mark.parametrize("method", METHODS)
def test_factors_at_their_own_averages_change_no_figure(noisy, method):
    terms = NOISY | METHODS[method]
    plain = under(noisy, terms, options={"tail": 1.01})
    own = {age: factor(plain, age) for age in (12, 24, 48)}
    of_net = {36: factor(plain, 36, "net_factors", part="rest")}
    options = {"tail": 1.01, "selection": {"factors": own}}
    book = under(noisy, terms, options=options, net={"selection": {"factors": of_net}})
    # The enhanced chain ladder stops iterating after a fixed number of passes.
    assert figures(book) == pytest.approx(
        figures(plain), rel=1e-5 if method == "enhanced" else 1e-7
    )

    options["selection"] = {"factors": {24: 1.05 * own[24]}}
    raised = figures(under(noisy, terms, options=options))
    assert all(raised[name] > reserve for name, reserve in figures(plain).items())


def test_a_pattern_that_is_the_triangles_own_changes_no_figure(noisy):
    plain = under(noisy, NOISY, method="cape_cod")
    own = {age: total(plain, "factors", "pattern", age=age) for age in range(12, 84, 12)}
    book = under(noisy, NOISY, method="cape_cod", options={"pattern": own})
    assert figures(book) == pytest.approx(figures(plain), rel=1e-6)


def test_the_blends_incurred_triangle_is_judged_on_its_own(noisy):
    def components(**options):
        rows = under(noisy, method="blend", options=options).rows(
            "SELECT component, reserve FROM reserving.components WHERE origin = '2025'"
        )
        return {each["component"]: each["reserve"] for each in rows}

    plain = components()
    low, high = (components(incurred_selection={"factors": {12: f}}) for f in (1.0, 1.5))
    assert low["paid_chain_ladder"] == pytest.approx(plain["paid_chain_ladder"])
    assert high["incurred_chain_ladder"] > 1.5 * low["incurred_chain_ladder"]
    assert components(incurred_selection={"factors": {12: 1.5}, "since": "2026-01-31"}) == plain


# The net triangle's own judgement


def test_the_net_triangle_takes_its_own_dated_judgement(ledger):
    plain = under(ledger, LAYER)
    own = factor(plain, table="net_factors")
    newest = total(plain, "net_reserves", "ultimate", origin="2025")
    entry = {"factors": {12: 1.2 * own}}
    book = under(ledger, LAYER, net={"selection": entry | {"since": DECEMBER}})
    assert total(book, "reserves") == total(plain, "reserves")
    assert total(book, "net_reserves") == pytest.approx(1_015_697 + 0.2 * newest, abs=2)
    assert "net_judgement" in notes(book)
    later = under(ledger, LAYER, net={"selection": entry | {"since": "2026-01-31"}})
    assert total(later, "net_reserves") == pytest.approx(1_015_697, abs=2)


def test_a_net_tail_replaces_the_carried_one(ledger):
    book = under(ledger, LAYER, options={"tail": 1.03}, net={"tail": 1.0})
    assert total(book, "net_reserves") == pytest.approx(1_015_697, abs=2)


def test_a_net_pattern_is_taken_as_it_is_given(noisy):
    book = under(noisy, NOISY, method="cape_cod", net={"pattern": [0.5, 0.8, 1]})
    assert factor(book, table="net_factors", part="rest") == pytest.approx(1.6)


def test_net_judgement_without_a_net_triangle_is_not_passed_over(ledger):
    assert "net_judgement_unused" in notes(under(ledger, net={"tail": 1.01}))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reinsurance": [{"kind": "quota_share", "share": 0.3}]}, "no layer covers line 'motor'"),
        (LAYER | {"method": "glm"}, "glm takes no selection.factors"),
        (LAYER | {"method": "cape_cod", "options": {"pattern": [1]}}, "give a pattern here too"),
    ],
)
def test_net_judgement_that_cannot_be_honoured_is_refused(keys, words):
    terms = {"lines": ["motor"], "net": {"selection": {"factors": {12: 2}}}} | keys
    with pytest.raises(ReservingError, match=words):
        checked(terms, Portfolio, "")


# The review page


class Reviewed:
    day = DAY
    lines = ("motor",)

    def bookings(self, table):
        portfolio = checked(table, Portfolio, "")
        return dict(zip(("rest", *portfolio.parts), portfolio.bookings, strict=True))


@pytest.mark.parametrize(("changed", "other"), [("rest", "large"), ("large", "rest")])
def test_a_review_of_one_part_keeps_what_was_carried(ledger, changed, other):
    options = {"selection": [{"factors": {"12": 2.0}}]}
    saved = settings(LAYER, LARGE, options=options, net={"tail": 1.01})["portfolios"]["motor"]
    judgement = Judgement(Reviewed(), saved)
    place = Place("motor", "motor", changed)
    entries = judgement.entries(place, "selection")
    entries.add_draft({"factors": {"36": 1.05}})
    edited = judgement.with_entries(place, "selection", entries).settings
    assert edited["net"] == saved["net"]
    before, after = under(ledger, saved), under(ledger, edited)
    assert by_part(after)[other] == pytest.approx(by_part(before)[other])
    assert by_part(after)[changed] > by_part(before)[changed]
    for part in ("rest", "large"):
        first = [factor(book, table="factors_by_part", part=part) for book in (before, after)]
        assert first[1] == pytest.approx(first[0])


# After a migration


@pytest.mark.parametrize(
    ("keys", "code", "view", "cap"),
    [
        (LAYER, "migration_net", "net_reserves", 200_000),
        (LARGE, "migration_parts", "reserves", np.inf),
    ],
)
def test_a_migration_warns_of_the_amount_in_doubt(keys, code, view, cap):
    known = [each for each in steady() if each["payment_date"].year >= 2023]
    book = Extract(settings(keys, history_starts="2023-01-01"), known).valued()
    (note,) = book.rows("SELECT * FROM reserving.notes WHERE code = ?", code)
    words = note["message"].replace(",", "").split()
    size = float(words[words.index("about") + 1])
    assert note["severity"] == "warning"
    # The manual promises four fifths of the error or more.
    assert 0.8 <= size / (total(book, view) - unpaid(steady(), cap)) <= 1.05
