"""`reserving fit` on files as users have them."""

import json

import pytest

from tests.support.book import run

BASE = [[100, 180, 220, 240, 250], [110, 205, 245, 270], [120, 210, 262], [130, 245], [140]]
RESERVE = 362.45
QUARTER_ENDS = ["2023-03", "2023-06", "2023-09", "2023-12", "2024-03"]


def long(header, row, amounts=BASE):
    """`row` makes a row's text from the positions of its origin and its age, and its amount."""
    rows = (row(i, j, x) for i, origin in enumerate(amounts) for j, x in enumerate(origin))
    return "\n".join([header, *rows])


def wide(origins=range(2020, 2025), ages="12,24,36,48,60"):
    rows = (",".join(map(str, [name, *row])) for name, row in zip(origins, BASE, strict=True))
    return "\n".join([f"origin,{ages}", *rows])


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def fit(text, *flags, status=0):
        (tmp_path / "t.csv").write_text(text)
        done = run("fit", "t.csv", "--format", "json", *flags)
        assert done.status == status, done.err
        return done

    return fit


def overall(done, column="reserve"):
    return round(json.loads(done.out)[-1][column], 2)


def test_falling_incurred_amounts_are_not_taken_for_increments(fit):
    amounts = [
        [1000, 900, 700, 520, 380, 270, 240],
        [1200, 1050, 800, 610, 450, 330],
        [1300, 1200, 880, 640, 480],
        [1500, 1300, 1000, 760],
        [1600, 1450, 1100],
        [1800, 1550],
        [1900],
    ]
    for name in ("amount", "incurred"):
        text = long(f"origin,lag,{name}", lambda i, j, x: f"{2018 + i},{j},{x}", amounts)
        assert "--cumulative or --incremental" in fit(text, status=1).err
        assert overall(fit(text, "--cumulative")) == -3890.76


def test_valuations_named_by_a_quarters_first_month_need_a_date(fit):
    amounts = [[10, 45, 110, 200, 290, 350, 385, 400, 405], [12, 50, 115, 205, 295], [14]]
    text = long(
        "origin,valuation,cumulative",
        lambda i, j, x: f"{2022 + i},{2022 + i + j // 4}-{j % 4 * 3 + 1:02},{x}",
        amounts,
    )
    assert "--as-of 2024-03-31 if it stands for the whole quarter" in fit(text, status=1).err
    for day, months, reserve in (("2024-03-31", 3, 232.96), ("2024-01-31", 1, 146.31)):
        done = fit(text, "--as-of", day)
        assert overall(done) == reserve
        assert f"origin 2024 is read as {months} of 12 months old" in done.err


def test_a_cut_origin_is_said_beside_the_figures_however_many_warnings_there_are(fit):
    cells = long("", lambda i, j, x: f"LINE,{2020 + i},{12 * j + 5},{x}")
    text = "line,origin,age,cumulative" + "".join(cells.replace("LINE", n) for n in "abcdefghijkl")
    done, said = fit(text), "origin 2024 is read as 5 of 12 months old"
    assert "more notes" in done.err
    assert said in done.err
    assert said in overall_note(done)
    assert "months old" not in fit(wide(), "--cumulative").err


def overall_note(done):
    return json.loads(done.out)[-1]["note"]


def test_two_spellings_of_a_line_are_named(fit):
    header = "line,origin,lag,cumulative"
    text = long(header, lambda i, j, x: f"Motor,{2020 + i},{j},{x}")
    mistyped = text.replace("Motor,2023,1", "MOTOR,2023,1")
    assert "'Motor' and 'MOTOR' differ only" in fit(mistyped, status=1).err
    both = fit(text + text.removeprefix(header).replace("Motor", "MOTOR"))
    assert "and are read as two" in both.err
    assert overall(both) == pytest.approx(2 * RESERVE, abs=0.01)


@pytest.mark.parametrize(
    ("header", "flags", "discounted", "warns"),
    [
        ("rate", [], 310.86, True),
        ("rate", ["--rates", "fraction"], 310.86, False),
        ("rate", ["--rates", "percent"], 361.79, False),
        ("rate (%)", [], 361.79, False),
    ],
)
def test_rates_that_may_be_in_per_cent(fit, tmp_path, header, flags, discounted, warns):
    (tmp_path / "curve.csv").write_text(f"maturity,{header}\n1,0.10\n2,0.18\n5,0.35")
    done = fit(wide(), "--cumulative", "--yield-curve=curve.csv", "--table=discounted", *flags)
    assert overall(done, "discounted_reserve") == discounted
    assert ("--rates percent" in done.err) == warns


def test_rates_need_a_curve(fit):
    assert "goes with --yield-curve" in fit(wide(), "--rates", "percent", status=1).err


@pytest.mark.parametrize(
    "text",
    [
        long(
            "origin,valuation,cumulative",
            lambda i, j, x: f"{QUARTER_ENDS[i]},{QUARTER_ENDS[i + j]},{x}",
        ),
        wide([month.replace("-", "") for month in QUARTER_ENDS], "1,2,3,4,5"),
    ],
    ids=["long", "wide"],
)
def test_quarters_named_by_their_last_month(fit, text):
    done = fit(text, "--cumulative")
    origins = [row["origin"] for row in json.loads(done.out)[:6]]
    assert origins == ["2023Q1", "2023Q2", "2023Q3", "2023Q4", "2024Q1", None]
    assert overall(done) == RESERVE


def test_a_short_last_diagonal_is_projected_from_its_true_ages(fit):
    text = long(
        "origin,valuation,cumulative", lambda i, j, x: f"{2020 + i},{2020 + i + j}-12-31,{x}"
    ).replace("2024-12-31", "2024-09-30")
    done = fit(text)
    assert "3 months short of a whole period" in done.err
    assert overall(done, "latest") == 1167
    factors = json.loads(fit(text, "--table", "factors").out)
    assert [row["age"] for row in factors] == [9, 21, 33, 45, 57]


def test_a_quoted_header_without_an_origin(fit):
    text = long('"jahr","abw","zahlung"', lambda i, j, x: f"{2020 + i},{j},{x}")
    assert "no column for the origin" in fit(text, status=1).err
    named = "--column=origin=jahr", "--column=development=abw", "--cumulative"
    assert overall(fit(text, *named)) == RESERVE


def test_a_premium_on_each_row(fit):
    text = long("origin,lag,cumulative,premium", lambda i, j, x: f"{2020 + i},{j},{x},400")
    flags = "--method=cape_cod", "--exposure=t.csv", "--exposure-column=volume=premium"
    assert overall(fit(text, *flags)) == 312.48
    assert "another exposure" in fit(text.replace("205,400", "205,401"), *flags, status=1).err


@pytest.mark.parametrize("column", ["valuation", "lag"])
def test_as_of_cuts_a_full_square(fit, column):
    square = [row + [999] * (5 - len(row)) for row in BASE] + [[999] * 5]

    def row(i, j, x):
        return f"{2015 + i},{j if column == 'lag' else 2015 + i + j},{x}"

    done = fit(long(f"origin,{column},cumulative", row, square), "--as-of", "2019-12-31")
    assert overall(done) == RESERVE
    assert "the amounts after 2019-12-31 are not read" in done.err


def test_a_line_of_two_columns(fit):
    cells = long("", lambda i, j, x: f"KEY,{2020 + i},{j},{x}")
    keys = "A,motor", "A,home", "B,motor", "B,home"
    text = "company,line,origin,lag,cumulative" + "".join(cells.replace("KEY", k) for k in keys)
    rows = json.loads(fit(text, "--column", "line=company,line").out)
    reserves = {r["line"]: round(r["reserve"], 2) for r in rows if r["line"] and not r["origin"]}
    assert reserves == {key.replace(",", "/"): RESERVE for key in keys}


def test_factors_under_a_triangle_are_passed_over(fit):
    done = fit(wide() + "\nfactor,1.826,1.222,1.097,1.042,", "--cumulative")
    assert overall(done) == RESERVE
    assert "'factor' are no origins" in done.err
