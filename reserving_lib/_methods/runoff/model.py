"""How a claim moves from age to age, and what it is then worth.

A claim's state is that of `moments.py`, followed by a 1 if it is closed. One matrix for each age
gives the next state and the payment. So a claim's reserve is its state times a vector.
"""

import numpy as np

from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._methods.runoff.history import History, as_noise
from reserving_lib._methods.runoff.moments import STATE, TERMS
from reserving_lib._methods.runoff.regression import Borrowing, Regression, solved

# How many claims' worth each age borrows from its neighbours.
BORROWED_OPEN = 100.0
BORROWED_CLOSED = 100.0
BORROWED_NEW = 20.0
# A few claims must not decide what the lesser variables are worth: see `Regression`.
DOUBT = 10.0
# A claim's variance is taken to grow as this plus its size, where the mean size is 1.
SMALL_CLAIMS_VARIANCE = 0.25
# Past the last age, a year leaves at most so much of what is open, and of the rate of reopening.
SLOWEST_RUN_OFF = 0.8
REOPENING_LEFT = 0.5
# Open claims count as less noisy if their states leave less than this share of the variance.
_UNFORESEEN = 0.01

VARIABLES = len(STATE)
OPEN, CASE, CLOSED, PAYMENT = STATE.index("open"), STATE.index("case"), VARIABLES, VARIABLES + 1


class Model:
    """Each array is by (group, age), about the step that ends at that age, in the money of its end.

    moves: by (state, next state and payment).
    entries: a new claim's state and payment.
    worth: the reserve for each unit of the state, at the step's end.
    noise: the history's. Weights, borrowing and doubt are remedies for chance, and shrink with it.
    """

    def __init__(self, history: History, tail_periods: int) -> None:
        self.history = history
        self.ages = history.ages + tail_periods
        self.noise = history.noise
        open_noise = min(self.noise, _unforeseen(history))
        variances = SMALL_CLAIMS_VARIANCE + open_noise * history.relative_sizes()
        self.open_weights = history.was_open / variances
        of_open = history.matrices(history.recency * self.open_weights)
        of_closed = history.matrices(history.recency * history.was_closed)
        of_new = history.matrices(history.recency * history.is_new)

        open_claims = history.by_age(history.recency * history.was_open * history.count)
        closed_claims = (history.closed * history.cell_recency).sum(axis=1)
        new_claims = of_new[..., 0, 0]
        x, y = slice(VARIABLES), slice(VARIABLES, None)
        self.open = Regression(
            of_open[..., x, x],
            of_open[..., x, y],
            self._borrowing(open_claims, open_noise * BORROWED_OPEN),
            open_noise * DOUBT * ~np.isin(STATE, ("open", "case")),
        )
        self.closed = Regression(
            closed_claims[..., None, None],
            of_closed[..., :1, y],
            self._borrowing(closed_claims, self.noise * BORROWED_CLOSED),
        )
        # Claims that are reported in their own period are unlike the late ones.
        self.new = Regression(
            new_claims[..., None, None],
            of_new[..., :1, y],
            self._borrowing(new_claims, self.noise * BORROWED_NEW, first_lender=1),
        )
        self.moves = self._moves()
        self.entries = _with_closed(self.new.coefficients[:, :, 0], 1.0)
        self.worth = self._worth()

    def _borrowing(self, claims: Array, borrowed: float, first_lender: int = 0) -> Borrowing:
        per_year = self.history.per_year
        return Borrowing(claims, self.ages, per_year, borrowed, first_lender)

    def _moves(self) -> Array:
        of_open, of_closed = self.open.coefficients.copy(), self.closed.coefficients.copy()
        tail = slice(self.history.ages, None)
        per_year = self.history.per_year
        years = np.arange(1, self.ages - self.history.ages + 1) / per_year
        of_closed[:, tail] *= (REOPENING_LEFT**years)[:, None, None]
        # The oldest claims may show no sign of ending, and would then pay for ever.
        persistence = np.abs(np.linalg.eigvals(of_open[:, tail, :, :VARIABLES])).max(axis=2)
        kept = np.ones(of_open.shape[:2])
        kept[:, tail] = np.minimum(divide(SLOWEST_RUN_OFF ** (1 / per_year), persistence, 1.0), 1)
        kept[:, -1] = 0.0
        moves = np.concatenate([of_open, of_closed], axis=2)
        # What is not kept open is settled at its case reserve.
        moves[..., -1] += (1 - kept[..., None]) * moves[..., CASE]
        moves[..., :-1] *= kept[..., None, None]
        claims = np.isin(np.arange(VARIABLES + 1), (OPEN, CLOSED))
        return _with_closed(moves, claims)

    def _worth(self) -> Array:
        worth = np.zeros((self.history.groups, self.ages, VARIABLES + 1))
        for age in range(self.ages - 1, 0, -1):
            moves = self.moves[:, age]
            later = np.einsum("gsn,gn->gs", moves[..., :PAYMENT], worth[:, age])
            worth[:, age - 1] = self.history.growth * (moves[..., PAYMENT] + later)
        return worth

    @property
    def new_claim_cost(self) -> Array:
        """By (group, age): all that a claim costs which becomes known at that age."""
        return self.entries[..., PAYMENT] + (self.entries[..., :PAYMENT] * self.worth).sum(axis=2)


def _unforeseen(history: History) -> float:
    """The noise in the open claims' payments and next case reserves, given their states.

    Origins may differ for a reason that the states show, such as the months of their accidents.
    That is no chance, and to borrow from other ages would then only bias the fit.
    """
    is_used = history.was_open & (history.recency > 0)
    # Every claim counts alike, or one large claim that fits itself would hide the others' noise.
    sums = history.matrices(is_used / (SMALL_CLAIMS_VARIANCE + history.relative_sizes()) ** 2)
    outcomes = [TERMS.index("payment"), TERMS.index("next_case")]
    gram, cross = sums[..., :VARIABLES, :VARIABLES], sums[..., :VARIABLES, outcomes]
    squares = sums[..., outcomes, outcomes].sum(axis=2)
    left = squares - (solved(gram, cross) * cross).sum(axis=(2, 3))
    about_mean = squares - divide((cross[..., OPEN, :] ** 2).sum(axis=2), gram[..., OPEN, OPEN])
    # A few claims fit exactly whatever they do.
    claims = history.by_age(is_used * history.count)
    freedom = divide(claims - VARIABLES, claims).clip(0)
    return as_noise(left.sum(), _UNFORESEEN * (about_mean * freedom).sum())


def _with_closed(outcomes: Array, claims: Mask | float) -> Array:
    """Puts the closed claims before the payment: they are the claims that are not open."""
    closed = claims - outcomes[..., OPEN]
    return np.concatenate([outcomes[..., :-1], closed[..., None], outcomes[..., -1:]], axis=-1)
