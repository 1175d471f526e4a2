"""What several docstrings outside the methods share. Each is written once, here."""

from typing import TypeVar

from reserving_lib._base.help import filled_in

Documented = TypeVar("Documented")

_TEXTS = {
    # The fields of every piece of judgement.
    "dates": """
since, until : date, optional
    The first and the last valuation date for which it holds. With either, the triangle must be
    dated, by its origins' names or by its calendar's `valuation_date`.
""",
    "lines": """
lines : sequence of str, optional
    The lines for which it holds. By default, all.
""",
    "comment": """
comment : str, optional
    The reason, which the result's table `notes` records.
""",
    # The choices of a booking.
    "method": """
method : str, default "chain_ladder"
    The name of a method, as in `METHODS`.
""",
    "choice": """
options : mapping, optional
    The method's keyword options, such as {"tail": 1.02}.
use_exposure : bool, default False
    Whether to give the exposure to a method for which it is optional. A method that needs it
    always gets it.
basis : {"paid", "incurred"}, default "paid"
    The triangle that the method develops. With "incurred", the reserve is the incurred ultimate
    less what is paid.
berquist_sherman : BerquistSherman, optional
    Restates the history to today's claims handling before the method is applied.
""",
    "booking": """
by_origin : sequence of Override, optional
    Other methods for some origins, or with a weight. The errors are those of what is booked.
adjustments : sequence of Adjustment, optional
    Amounts that are added by hand. They move the reserve, and not its errors.
pattern_from : mapping of str to str, optional
    For each young line, the name of the line whose development factors it borrows.
history_starts : date, optional
    The day before which payments are unknown, as after a migration. The earlier payments are
    estimated to form link ratios, and are not part of the latest amounts or the ultimate.
""",
    "booking_data": """
exposure : Exposure, optional
    Premiums and prior ultimates, for the methods that need them. It also gives the table
    `loss_ratios`.
incurred : Triangle, optional
    Payments plus case reserves, with the lines, origins and ages of the paid triangle. It also
    splits the reserve into the columns `case_reserve` and `ibnr` (incurred but not reported).
counts : Counts, optional
    The numbers of claims, for the methods that need them and for `berquist_sherman`.
claims : Claims, optional
    The single claims, for `claim_runoff`.
""",
    "triangle_labels": """
lines : iterable, optional
    The names of the lines. By default "0", "1" and so on.
origins : iterable, optional
    The names of the origins, oldest first, such as 2021 or "2021Q3". By default "0", "1" and so
    on.
calendar : Calendar, optional
    The lengths of the periods. By default origins are as long as names such as "2021Q3" show, or
    else years, and the ages are one origin's length apart.
""",
    "risk_options": """
cost_of_capital : float, default 0.06
    The yearly cost of holding capital, for the risk margin. From 0 to 0.5; 0.06 is 6 %.
taper : float, default 1.0
    From 0 to 1. The capital of year t = 0, 1, … is weighted by max(taper^t, taper_floor), so
    that a taper below 1 makes distant years count less.
taper_floor : float, default 0.0
    The least weight that a year's capital gets. From 0 to 1.
confidence : float, default 0.75
    The probability whose quantile gives the risk adjustment. From 0.5 to 0.9999.
""",
    "ulae_options": """
paid_to_paid : float or mapping of str to float
    The last year's handling costs over its claim payments: one ratio, or one for each line.
registration_share : float, default 0.5
    The share of the handling cost that falls when a claim is reported. The rest falls as the
    claim is paid.
growth_correction : bool, default True
    Whether to undo the effect of growth on the paid-to-paid ratio. A growing line reports more
    than it pays, which raises that ratio. It needs a method with a development pattern.
""",
    "source": """
source : str, path or table
    The path of a CSV, xlsx or Parquet file, or a pandas, Polars or Arrow table. A path such as
    "claims.xlsx#Paid" picks one sheet of a workbook.
""",
    "dialect": """
dialect : Dialect, optional
    What cannot be detected, such as unusual column names or an ambiguous decimal mark.
""",
    "lecture_notes": """
M. V. Wüthrich and M. Merz, "Stochastic Claims Reserving Methods in Non-Life Insurance",
lecture notes, version 1.1.
""",
    # The start of an example. The amounts are made up.
    "example_paid": """
>>> import reserving_lib as rl
>>> paid = rl.Triangle.from_cumulative(
...     [[1000, 1500, 1650, 1700],
...      [1100, 1680, 1830, None],
...      [1200, 1770, None, None],
...      [1300, None, None, None]],
...     lines=["motor"],
...     origins=[2021, 2022, 2023, 2024],
... )
""",
    "example_square": """
>>> import reserving_lib as rl
>>> completed = rl.Triangle.from_cumulative(
...     [[1000, 1500, 1650, 1700],
...      [1100, 1680, 1830, 1890],
...      [1200, 1770, 1960, 2010],
...      [1300, 1990, 2170, 2240]],
...     origins=[2018, 2019, 2020, 2021],
... )
""",
}


def with_shared_help(item: Documented) -> Documented:
    """Replaces each line `%(name)s` in the docstring of a function or class by that text."""
    item.__doc__ = filled_in(item.__doc__, _TEXTS)
    return item
