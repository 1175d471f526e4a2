"""Treaties, on books whose true net reserve is known, and beside a plain loop over claims."""

import re
import tomllib
from collections import defaultdict
from datetime import date
from decimal import Decimal

import numpy as np
import pytest
import tomlkit

from tests.support.valued import Extract, refusal, valued
from tests.support.whole_book import claims, notes, random_claims, row, total, unpaid

MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'
LARGE = "[portfolios.motor.parts.large]\nexcess_over = 3000\n"
STEADY = claims(1000) + claims(10_000, "large")
LAYER = {"kind": "excess_of_loss", "retention": 4000, "limit": 5000}
QUOTA = {"kind": "quota_share", "share": 0.35}
SPRING = "2025-04-30", "2025-05-31"
CASES = 'case_reserves = "cases"\ncase_reserve_rows = "levels"'


def programme(*treaties):
    return tomlkit.dumps({"portfolios": {"motor": {"reinsurance": list(treaties)}}})


def plain_loop(rows, treaties, premium=0.0):
    """What the treaties cede of these payments in all, claim by claim and in their order."""
    kept, about, ceded, subject = defaultdict(float), {}, 0.0, {}
    for each in rows:
        key = each["line"], each["claim_id"]
        kept[key] += float(each["amount"])
        about[key] = each
    for treaty in treaties:
        first = treaty.get("accidents_from", date(2000, 1, 1))
        subject = subject if treaty.get("same_tower") else dict(kept)
        units = defaultdict(list)
        for key, each in about.items():
            accident = each["accident_date"]
            held = first <= accident <= treaty.get("accidents_until", date.max)
            if held and each["line"] in treaty.get("lines", [each["line"]]):
                year = accident.year - ((accident.month, accident.day) < (first.month, first.day))
                unit = (treaty.get("by") == "event" and each["event"]) or key
                units[year, None if treaty["kind"] == "stop_loss" else unit].append(key)
        by_year, share = defaultdict(float), treaty.get("share", 1)
        for (year, _), keys in units.items():
            amount = taken = sum(subject[key] for key in keys)
            if treaty["kind"] != "quota_share":
                retention = treaty.get("retention", premium * treaty.get("retention_ratio", 0))
                taken = min(max(amount - retention, 0), treaty.get("limit", np.inf))
            by_year[year] += taken
            for key in keys:
                kept[key] -= share * taken * subject[key] / amount if amount else 0
        most = (1 + treaty.get("reinstatements", np.inf)) * treaty.get("limit", np.inf)
        for amount in by_year.values():
            if "aggregate_deductible" in treaty or "reinstatements" in treaty:
                amount = min(max(amount - treaty.get("aggregate_deductible", 0), 0), most)
            ceded += share * amount
    return ceded


def true_ceded(rows, treaties, day, **terms):
    """Paid and reserved."""
    day = date.fromisoformat(day)
    past = [each for each in rows if each["accident_date"] <= day]
    known = [each for each in past if each.get("booked_date", each["payment_date"]) <= day]
    paid = plain_loop(known, treaties, **terms)
    return paid, plain_loop(past, treaties, **terms) - paid


def ceded(book, day=None):
    return tuple(total(book, "net_reserves", c, day) for c in ("ceded_latest", "ceded_reserve"))


def assert_gross_is_ceded_plus_net(book):
    assert (
        book.value(
            "SELECT max(greatest(abs(g.reserve - n.reserve - n.ceded_reserve), "
            "abs(g.latest - n.latest - n.ceded_latest), abs(n.ultimate - n.latest - n.reserve))) "
            "FROM reserving.reserves g FULL JOIN reserving.net_reserves n "
            "USING (valuation_date, line, origin)"
        )
        < 1e-4
    )
    net = total(book, "net_reserves")
    assert total(book, "net_cashflows", "payments", level="line") == pytest.approx(net)
    assert total(book, "net_risk", level="line") == pytest.approx(net)
    assert total(book, "ceded_by_treaty", "ceded_reserve") == pytest.approx(ceded(book)[1])


PROGRAMMES = {
    "a layer and then a share": [LAYER, QUOTA | {"accidents_from": date(2024, 1, 1)}],
    "a share and then a layer": [QUOTA, LAYER | {"share": 0.8}],
    "terms that change in mid-year": [
        LAYER | {"accidents_until": date(2024, 6, 30)},
        LAYER | {"retention": 6000, "accidents_from": date(2024, 7, 1)},
        QUOTA | {"accidents_from": date(2024, 10, 1)},
    ],
    "a tower": [LAYER | {"limit": 2000}, LAYER | {"retention": 6000, "same_tower": True}],
    "aggregate terms": [LAYER | {"aggregate_deductible": 7000, "reinstatements": 9, "share": 0.5}],
    "a stop loss": [QUOTA, {"kind": "stop_loss", "retention": 70_000, "limit": 12_000}],
}


SETTINGS_BY_DAY = {"2025-12-31": "", "2025-01-31": LARGE, "2025-05-31": 'grain = "quarter"\n'}


@pytest.fixture(scope="module", params=SETTINGS_BY_DAY)
def steady(request):
    """Each programme has a line and a portfolio of its name."""
    portfolios, rows = {}, []
    for name, treaties in PROGRAMMES.items():
        settings = tomllib.loads(MOTOR + SETTINGS_BY_DAY[request.param] + programme(*treaties))
        portfolios[name] = settings["portfolios"]["motor"] | {"lines": [name]}
        rows += [each | {"line": name} for each in STEADY]
    return Extract({"portfolios": portfolios}, rows, request.param)


@pytest.mark.parametrize("name", PROGRAMMES)
def test_the_chain_ladder_hits_the_true_ceded_reserve(steady, name):
    book, day = steady.valued(name), str(steady.days[0])
    expected = true_ceded(STEADY, PROGRAMMES[name], day)
    assert ceded(book) == pytest.approx(expected, rel=2e-3, abs=0.01)
    assert total(book, "reserves") == pytest.approx(unpaid(STEADY, day))
    assert_gross_is_ceded_plus_net(book)


def test_the_deductible_comes_before_the_limit():
    rows = [row(name, "2025-02-01", "2025-03-01", 100) for name in "abc"]
    terms = {"retention": 0, "limit": 100, "aggregate_deductible": 50, "reinstatements": 0}
    book = valued(MOTOR + programme(LAYER | terms), rows)
    assert ceded(book) == pytest.approx((100, 0))


def random_programme(random):
    def dates():
        days = sorted(date.fromordinal(737_425 + int(n)) for n in random.integers(2190, size=2))
        keys = ("accidents_from", "accidents_until")[: random.integers(1, 3)]
        return dict(zip(keys, days, strict=False))

    def layer():
        amounts = {key: float(random.integers(300, 4000)) for key in ("retention", "limit")}
        return LAYER | amounts | {"share": float(random.choice([1, 0.6]))} | dates()

    last = [
        layer() | {"aggregate_deductible": 900, "reinstatements": 2},
        layer() | {"by": "event", "accidents_from": date(2021, 4, 1), "accidents_until": date.max},
        {"kind": "stop_loss", "retention": 30_000, "limit": 50_000, "share": 0.9} | dates(),
    ]
    first = [QUOTA | dates() | {"lines": ["home"]}, layer(), QUOTA | dates()]
    return [*(first[n] for n in random.permutation(3)), last[random.integers(3)]]


def random_book(seed):
    """Its payments, its treaties and its settings."""
    random, rows = np.random.default_rng(seed), random_claims(seed, 500, ("motor", "home"))
    treaties = random_programme(random)
    parts = [LARGE, '[portfolios.motor.parts.fees]\nwhere = { kind = "expense" }\n'][: seed % 3]
    lines = '[portfolios.motor]\nlines = ["motor", "home"]\n'
    return rows, treaties, lines + "".join(parts) + programme(*treaties)


def assert_recoveries_equal_the_loop(book, rows, treaties):
    for day in SPRING:
        assert ceded(book, day)[0] == pytest.approx(true_ceded(rows, treaties, day)[0], abs=0.005)
    assert_gross_is_ceded_plus_net(book)


@pytest.mark.parametrize("seed", range(5))
def test_recoveries_equal_a_plain_loop_in_each_month(seed):
    rows, treaties, settings = random_book(seed)
    assert_recoveries_equal_the_loop(Extract(settings, rows, SPRING), rows, treaties)


@pytest.mark.parametrize("method", ["chain_ladder", "lognormal_trend"])
def test_a_share_scales_every_figure_and_distorts_no_factor(method):
    rows = random_claims(2, 600)
    curve = [{"curve_date": "2025-12-31", "maturity": "1", "rate": "0.03"}]
    settings = f'{MOTOR}method = "{method}"\n'
    book = valued(settings + programme(QUOTA), rows, warehouse='yield_curve = "curve"', curve=curve)
    for view, column in [
        *(("msep", "se"), ("cdr", "cdr_se"), ("discounted", "discounted_reserve")),
        *(("risk", name) for name in ("reserve_risk", "risk_margin", "risk_adjustment")),
    ]:
        gross, net = (total(book, v, column, level="portfolio") for v in (view, f"net_{view}"))
        assert net == pytest.approx(0.65 * gross), column

    book = valued(settings + programme(QUOTA | {"accidents_from": date(2024, 1, 1)}), rows)
    for origin, kept in (("2023", 1), ("2024", 0.65)):
        gross, net = (total(book, v, origin=origin) for v in ("reserves", "net_reserves"))
        assert net == pytest.approx(kept * gross)


def test_the_net_error_is_that_of_the_net_triangle():
    rows = sorted(random_claims(3, 600), key=lambda each: each["payment_date"])
    rows = [each | {"booked_date": each["payment_date"]} for each in rows]
    book = valued(MOTOR + programme({"kind": "excess_of_loss", "retention": 2000}), rows)
    views = (
        ("reserves", "reserve", {}),
        ("msep", "se", {"level": "line"}),
        ("cdr", "cdr_se", {"level": "line"}),
    )
    found = [total(book, f"net_{view}", column, **where) for view, column, where in views]

    so_far, with_column = defaultdict(Decimal), []
    for each in rows:
        before = max(so_far[each["claim_id"]] - 2000, 0)
        so_far[each["claim_id"]] += each["amount"]
        recovery = Decimal(max(so_far[each["claim_id"]] - 2000, 0) - before)
        with_column.append(each | {"ceded_amount": recovery})
    book = valued(MOTOR, with_column)
    assert [total(book, f"net_{v}", c, **w) for v, c, w in views] == pytest.approx(found)
    assert_gross_is_ceded_plus_net(book)

    net = (
        "SELECT payment_id, claim_id, line, accident_date, payment_date, "
        "amount - ceded_amount AS amount FROM claim_payments"
    )
    book = valued(MOTOR, with_column, warehouse={"payments": {"query": net}})
    assert [total(book, v, c, **w) for v, c, w in views] == pytest.approx(found)
    assert [total(book, f"net_{v}", c, **w) for v, c, w in views] == pytest.approx(found)


def with_an_unreadable_ceded_amount():
    rows = [each | {"ceded_amount": "1"} for each in STEADY]
    rows[5]["ceded_amount"] = "n/a"
    return rows


def assert_only_the_net_is_unknown(book):
    assert total(book, "reserves") > 0
    assert total(book, "net_reserves") is None
    assert total(book, "net_msep", "se") is None
    assert re.findall(r"\d+", notes(book)["no_net"]) == ["1"]


def test_an_unreadable_ceded_amount_leaves_the_net_unknown_and_the_gross_published():
    assert_only_the_net_is_unknown(valued(MOTOR, with_an_unreadable_ceded_amount()))


def test_a_stop_loss_on_the_loss_ratio_and_ratios_by_origin():
    premiums = [
        {"line": "motor", "origin": str(year), "volume": Decimal(200_000)}
        for year in range(2020, 2026)
    ]
    treaties = [QUOTA, {"kind": "stop_loss", "retention_ratio": 0.6}]
    book = valued(MOTOR + programme(*treaties), STEADY, exposure=premiums)
    expected = true_ceded(STEADY, treaties, "2025-12-31", premium=130_000)
    assert ceded(book) == pytest.approx(expected)

    ratios = {str(year): 0.9 for year in range(2020, 2025)}
    settings = MOTOR + programme({"kind": "net_ratio", "ratios": ratios})
    assert "no ratio for line 'motor', origin 2025" in refusal(settings, STEADY)
    treaty = {"kind": "net_ratio", "ratios": ratios | {"2025": 0.5}}
    book = valued(f'{MOTOR}grain = "quarter"\n{programme(treaty)}', STEADY)
    expected = unpaid(
        STEADY, "2025-12-31", lambda r: r["amount"] / (2 if r["accident_date"].year == 2025 else 10)
    )
    assert ceded(book)[1] == pytest.approx(expected)


def open_storm():
    """Its payments, its case reserves and its settings."""
    storm = [row(f"s{n}", "2025-10-20", "2025-11-10", 300, event="hail") for n in range(10)]
    place = {
        "line": "motor",
        "accident_date": date(2025, 10, 20),
        "reserve_date": date(2025, 11, 1),
    }
    cases = [place | {"claim_id": f"s{n}", "case_reserve": Decimal(700)} for n in range(10)]
    part = '[portfolios.motor.parts.storm]\nwhere = { event = "hail" }\nmethod = "no_development"\n'
    treaty = LAYER | {"by": "event", "retention": 2000, "accidents_from": date(2025, 10, 20)}
    return claims(1000, event=None) + storm, cases, MOTOR + part + programme(treaty)


def test_an_event_is_ceded_with_its_case_reserves_under_the_treaty_of_its_day():
    rows, cases, settings = open_storm()
    book = valued(settings, rows, warehouse=CASES, cases=cases)
    assert ceded(book) == pytest.approx((1000, 4000))


def test_doubtful_net_figures_are_flagged():
    # Only the oldest year's large claim was paid at once, so the net amounts develop more.
    rows = [*claims(1000, first_year=2023), row("big", "2023-01-05", "2023-02-01", 90_000)]
    high = LAYER | {"retention": 9000, "name": "high", "limit": 1}
    treaties = [{"kind": "excess_of_loss", "retention": 2000}, LAYER, high]
    book = valued(MOTOR + programme(*treaties), rows)
    found = notes(book)
    assert {"net_above_gross", "layer_not_reached", "tower_unstated"} <= found.keys()
    assert re.findall(r"\b20\d\d\b", found["net_above_gross"]) == ["2024", "2025"]
    assert found["net_above_gross"] in book.value("SELECT max(note) FROM reserving.net_reserves")


@pytest.mark.parametrize(
    ("treaties", "message"),
    [
        ([QUOTA | {"retention": 5}], "a quota_share takes no retention"),
        ([{"kind": "stop_loss"}], "either retention or retention_ratio"),
        ([LAYER | {"parts": ["large"]}], "'large'"),
        ([{"kind": "stop_loss", "retention": 1}, LAYER], "cannot follow a stop_loss"),
        ([LAYER | {"same_tower": True}], "just before it"),
        ([LAYER | {"by": "event"}], "the source has no column 'event'"),
        ([QUOTA | {"origins_from": date(2024, 1, 1)}], "give accidents_from"),
    ],
)
def test_a_faulty_treaty_is_refused_by_name(treaties, message):
    assert message in refusal(MOTOR + programme(*treaties), STEADY[:1])
