"""`claim_runoff` through a whole close, its report and its back-test."""

import json

import pytest
from openpyxl import load_workbook

from tests.support import claims

SETTINGS = '[portfolios.own]\nlines = ["year"]\nmethod = "claim_runoff"\n'


def test_a_close_publishes_each_claim_and_keeps_them_out_of_the_workbook(book, tmp_path):
    book.configure(SETTINGS, claims.load(book, claims.simulated("year")))
    book.close()

    of_claims = book.value("SELECT sum(reserve) FROM reserving.claim_reserves")
    unreported = book.value("SELECT sum(pure_ibnr) FROM reserving.ibnr_split")
    booked = book.value("SELECT sum(reserve) FROM reserving.reserves")
    assert of_claims + unreported == pytest.approx(booked, abs=0.005)
    for name in "report.html", "report.xlsx":
        assert book.run("report", "--output", tmp_path / name).status == 0
    furthest = book.value("SELECT claim_id FROM reserving.case_reserve_gaps WHERE rank = 1")
    assert f">{furthest}<" in (tmp_path / "report.html").read_text(encoding="utf-8")
    sheets = load_workbook(tmp_path / "report.xlsx", read_only=True).sheetnames
    assert "case_reserve_gaps" in sheets
    assert "claim_reserves" not in sheets


def test_a_back_test_has_outcomes_in_parts(embedded):
    parts = "parts.large.excess_over = 600\n"
    embedded.configure(SETTINGS + parts, claims.load(embedded, claims.simulated("year")))
    flags = ("--as-of", "2025-12-31", "--years-back", 2, "--table", "outcomes", "--format", "json")
    done = embedded.run("backtest", *flags)

    assert done.status == 0, done.err
    scored = {row["view"] for row in json.loads(done.out) if row["percentile"] is not None}
    assert scored == {"ultimate", "cdr"}
