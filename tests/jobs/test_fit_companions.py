"""Each file of `reserving fit` has its own columns, and is cumulative or not by itself."""

import json

import pytest

from tests.support.book import run

ALL = """origin,development,Paid,Incurred,Reported
2021,12,400,900,90
2021,24,820,1050,99
2021,36,1010,1100,100
2021,48,1080,1110,100
2022,12,450,980,93
2022,24,880,1150,101
2022,36,1120,1215,103
2023,12,470,1010,92
2023,24,990,1260,103
2024,12,540,1140,97
"""
AGES = "AY,12,24,36,48\n"
INCURRED = AGES + "2021,900,1050,1100,1110\n2022,980,1150,1215\n2023,1010,1260\n2024,1140"
STEPS = AGES + "2021,400,420,190,70\n2022,450,430,240\n2023,470,520\n2024,540"
REPORTED = AGES + "2021,90,9,1,0\n2022,93,8,2\n2023,92,11\n2024,97"
FILES = {
    "all": ALL,
    "copy": ALL,
    "german": ALL.replace("origin", "Jahr").replace("Paid", "Betrag").replace("Incurred", "x"),
    "aufwand": ALL.replace("origin", "Jahr").replace("Incurred", "Betrag"),
    "steps": STEPS,
    "incurred": INCURRED,
    "incurred_titled": "Cumulative incurred\n" + INCURRED,
    "incurred_steps": AGES + "2021,900,150,50,10\n2022,980,170,65\n2023,1010,250\n2024,1140",
    "reported": REPORTED,
    "note": f"Cumulative incurred\n{INCURRED}\n\nPaid, not cumulative\n{STEPS}",
    "reported_titled": "Incremental reported claim counts\n" + REPORTED,
}
FACTORS = 3460 / 2890, 2315 / 2200, 1110 / 1100
ULTIMATE = 1110 + FACTORS[2] * (1215 + FACTORS[1] * (1260 + FACTORS[0] * 1140))
BY_COUNTS = "all --cumulative --method frequency_severity --set severity_trend=0.05 --reported "


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


def reserve(flags):
    done = run("fit", *flags.split(), "--format", "json")
    assert done.status == 0, done.err
    return json.loads(done.out)[-1]["reserve"]


@pytest.mark.parametrize(
    "flags",
    [
        "all --cumulative --column cumulative=Paid --incurred all",
        "all --cumulative --incurred copy",
        "note#paid --incurred note#incurred",
        "all --column cumulative=Paid --incurred all --incurred-column amount=Incurred",
        "all --column cumulative=Paid --incurred incurred_titled",
        "all --cumulative --incurred incurred",
        "all --cumulative --incurred incurred_steps --incurred-is incremental",
        "steps --incremental --incurred incurred_titled",
        "steps --incremental --incurred incurred_steps",
        "steps --incremental --incurred incurred --incurred-is cumulative",
        "german --column origin=Jahr --column cumulative=Betrag --incurred aufwand",
        "german --column origin=Jahr --column cumulative=Betrag --incurred all",
    ],
)
def test_the_incurred_amounts_are_found(flags):
    assert reserve(f"{flags} --set basis=incurred") == pytest.approx(ULTIMATE - 3730)


@pytest.mark.parametrize("flags", ["reported_titled", "reported --reported-is incremental", "copy"])
def test_the_numbers_of_claims_are_found(flags):
    assert reserve(BY_COUNTS + flags) == pytest.approx(1272.19, abs=0.005)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("steps --incremental --incurred incurred", "--incurred-is cumulative"),
        ("all --cumulative --incurred incurred_steps", "--incurred-is incremental"),
        (BY_COUNTS + "reported", "--reported-is incremental"),
        ("steps --incremental --incurred steps", "--incurred-column amount="),
        ("all --cumulative --incurred german", "--incurred-column origin="),
        ("all --cumulative --exposure german --method cape_cod", "--exposure-column origin="),
        ("all --cumulative --incurred-is cumulative", "goes with --incurred"),
    ],
)
def test_a_doubt_names_the_flag_of_its_own_file(flags, advice):
    done = run("fit", *flags.split())
    assert done.status == 1
    assert advice in done.err
