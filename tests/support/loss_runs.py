"""One small book, as a ledger of payments and as a loss run."""

# (accident year, year, paid in it, paid to date, outstanding)
CELLS = [
    (2021, 2021, 400, 400, 500),
    (2021, 2022, 300, 700, 220),
    (2021, 2023, 120, 820, 90),
    (2021, 2024, 70, 890, 0),
    (2022, 2022, 420, 420, 500),
    (2022, 2023, 330, 750, 220),
    (2022, 2024, 130, 880, 90),
    (2023, 2023, 450, 450, 500),
    (2023, 2024, 340, 790, 220),
    (2024, 2024, 480, 480, 500),
]
LEDGER = "Transaction ID,Claim No,Line,Date of Loss,Transaction Date,Payment,Paid\n" + "".join(
    f"{n},C{origin},motor,{origin}-03-01,{year}-12-15,{paid},{to_date}\n"
    for n, (origin, year, paid, to_date, _) in enumerate(CELLS, start=1)
)
LOSS_RUN = "Claim No,Line,Date of Loss,As of Date,Paid to Date,Outstanding\n" + "".join(
    f"C{origin},motor,{origin}-03-01,{year}-12-31,{to_date},{outstanding}\n"
    for origin, year, _, to_date, outstanding in CELLS
)
_FACTORS = (2240 / 1270, 1700 / 1450, 890 / 820)
CHAIN_LADDER = (
    880 * (_FACTORS[2] - 1)
    + 790 * (_FACTORS[1] * _FACTORS[2] - 1)
    + 480 * (_FACTORS[0] * _FACTORS[1] * _FACTORS[2] - 1)
)
PORTFOLIO = '[portfolios.p]\nlines = ["motor"]\nuse_case_reserves = false'
CASES = 'case_reserves = "cases"\ncase_reserve_rows = "snapshots"'


def reserve(book):
    book.close("2024-12-31")
    return book.value("SELECT sum(reserve) FROM reserving.reserves")
