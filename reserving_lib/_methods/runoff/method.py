"""A regression on single claims. `moments.py` has its sums, and `model.py` the model."""

from collections.abc import Mapping, Sequence

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import per_line
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.claims.ending import refuse_borrowing
from reserving_lib._methods.claims.severity import Trend
from reserving_lib._methods.runoff.claims import Claims, moments_by_line
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle, provenance


@method
def claim_runoff(
    triangle: Triangle,
    *,
    claims: Claims | None = None,
    features: Sequence[str] = (),
    trend: Trend | Mapping[str, Trend] | None = None,
    tail: Tails = None,
) -> Result:
    """Each known claim's reserve, by a regression on its state, plus the claims still to come.

    At each age, the regression gives a claim's next payment and next state from its case reserve,
    its payments and whether it is open. The errors cover the claims' own chance, the estimates, and
    changes in the level and the trend of costs.

    Parameters
    ----------
    %(paid_triangle)s
        It gives the origins, the ages and the date; `Claims.triangle` makes one.
    claims : Claims
        The single claims of those lines. A line needs at least 30.
    features : list of str
        Columns of the claims, such as the injury, as they are on each claim's first row. Each
        combination of values with 100 claims gets a model of its own, up to the 20 commonest.
    trend : float or dict, optional
        The yearly rise in the size of claims, past and future; 0.05 is 5 %. Give one number, or a
        dict by line. Unless given, it is estimated.
    %(tail)s
        It multiplies the amount at the last age. Without one, the claims that are open then go on
        as at the last ages, for up to ten years.

    Returns
    -------
    %(result)s
        The table `claim_reserves` has each open claim's reserve. `parameters` has the `trend`, and
        each origin's `open_claims_reserve`, `closed_claims_reserve` (for reopenings),
        `unreported_claims_reserve` and `unreported_count`. A claim is known from its first row.
        `case_strengthening` is how much stronger case reserves are than in the first period; past
        ones are restated by it.

    References
    ----------
    - Richman and Wüthrich, arXiv 2602.15385 and 2603.11660, for a regression on single claims.

    Examples
    --------
    Each year has 40 claims, which pay 100 at once and 50 a year later:

    %(example_imports)s
    >>> rows = [(f"{year}-{n}", f"{year}-03-01", f"{year + age}-06-01", amount)
    ...         for year in range(2020, 2025) for n in range(40)
    ...         for age, amount in enumerate([100, 50])]
    >>> names = ["claim_id", "accident_date", "payment_date", "amount"]
    >>> claims = rl.Claims(dict(zip(names, zip(*rows))), valuation_date="2024-12-31")
    >>> result = rl.claim_runoff(claims.triangle(), claims=claims)
    >>> round(result.total()["reserve"][0].as_py())
    2000
    """
    # Imported here, since it needs Arrow.
    from reserving_lib._methods.runoff.fitting import fitted_claims

    if claims is None:
        raise ReservingError("claim_runoff needs the single claims, as claims")
    refuse_borrowing(triangle, "claim_runoff")
    if provenance(triangle).unrecorded is not None:
        raise ReservingError(
            "claim_runoff follows each claim from its first row, so it takes no history_starts"
        )
    trends = per_line(trend, triangle.lines, "trend")
    return Result(
        fitted_claims(triangle, moments_by_line(claims, triangle, features), trends, tail)
    )
