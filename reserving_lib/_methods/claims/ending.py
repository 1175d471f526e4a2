"""What the claims methods do past the last age: run off what is open, or apply a given tail."""

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Index, Mask, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import LinkRatios
from reserving_lib._development.selection import Selections
from reserving_lib._development.tail import ChosenTails, Tails, TailSteps
from reserving_lib._methods.claims.shocks import Noise, ShockedPayments, known_after
from reserving_lib._methods.claims.traced import Traced, recurrence, where
from reserving_lib._triangles.triangle import Triangle, provenance

# As long as a tail is paid by default.
_RUN_OFF_YEARS = 10
_ALL_BUT_EXACT = 1e-9


def run_off_periods(triangle: Triangle) -> int:
    return _RUN_OFF_YEARS * 12 // triangle.calendar.development_months


def run_off_rate(cells: Cells) -> Array:
    """(lines, 1, ages): the share of what is open that a period settles, at half in each year.

    The last period settles the rest.
    """
    is_last = np.arange(cells.shape[2]) >= cells.final_age[:, None, None]
    return np.where(is_last, 1.0, 1 - 0.5 ** (1 / cells.per_year))


def refuse_borrowing(triangle: Triangle, method: str) -> None:
    if provenance(triangle).borrowed:
        raise ReservingError(
            f"{method} does not develop by a pattern of amounts, so it takes no pattern_from"
        )


class Ending:
    """A tail multiplies the amount at the last age, in place of the method's own run-off.

    Its curve and its errors are read off the chain ladder of the same amounts.

    has_tail: by line.
    parameters: the tails' sizes and errors, once they are applied.
    """

    def __init__(
        self,
        triangle: Triangle,
        tail: Tails,
        selection: Selections,
        inflation: Inflation | None = None,
    ) -> None:
        self._triangle = triangle
        self._selection = selection
        self._inflation = inflation
        self._tails = ChosenTails(triangle, tail)
        self.has_tail: Mask = self._tails.periods > 0
        self.parameters: dict[str, Array] = {}

    def periods(self, runs_off: Mask | bool = False) -> Index:
        """By line, the periods past the last age. `runs_off` says where something may be open."""
        own = np.where(runs_off, run_off_periods(self._triangle), 0)
        return np.where(self.has_tail, self._tails.periods, own)

    def tail_steps(self, cells: Cells) -> TailSteps:
        """The tail, as it follows from the chain ladder of the same amounts."""
        ladder_cells = Cells(self._triangle, self._inflation, self.periods(), stand_in=True)
        ratios = LinkRatios(ladder_cells, self._selection)
        variance = ratios.variance("mack", ratios.cells.future.any(axis=1))
        # The method's own cells may reach further, for another line's run-off.
        added = ((0, 0), (0, cells.shape[2] - variance.shape[1]))
        errors = np.pad(variance, added), np.pad(ratios.factor_variance(variance), added)
        steps = self._tails.steps(cells, np.pad(ratios.factor, added, constant_values=1), errors)
        assert steps is not None
        return steps

    def applied_to(self, cells: Cells, forecast: ShockedPayments) -> ShockedPayments:
        """The forecast with the tail's payments and shocks, in the lines that have a tail."""
        if not self._tails:
            return forecast
        steps = self.tail_steps(cells)
        self.parameters = steps.parameters
        in_tail = cells.in_tail & self.has_tail[:, None]
        in_tail_cells = cells.future & in_tail[:, None]

        # One shock moves the whole tail, and each step by its share of the tail's logarithm.
        logs = np.abs(np.log(steps.factor))
        logs = np.where(logs.any(axis=1, keepdims=True), logs, in_tail)
        factor_shift = (steps.factor * divide(logs, logs.sum(axis=1, keepdims=True)))[:, None]
        size_shock = Traced(np.zeros((cells.shape[0], 1, 1)))
        step_shock = Traced(np.zeros(cells.shape))
        # Put in the first column, the latest amount starts the running sum of the payments.
        latest = cells.latest[..., None] * (np.arange(cells.shape[2]) == 0)

        relative_se = np.nan_to_num(steps.parameters["tail_se"] / steps.parameters["tail"])

        def with_tail(payments: Traced, size: Traced, shocks: Traced) -> tuple[Traced, Array]:
            """The payments, and the amounts that the tail's steps start from."""
            before_tail = payments * (cells.future & ~in_tail_cells)
            growth = size * factor_shift + steps.factor[:, None]
            amounts = recurrence(growth, before_tail + latest + shocks)
            in_steps = (amounts - amounts.previous()) * in_tail_cells
            return before_tail + in_steps, previous(amounts.value)

        actual, start = with_tail(forecast.actual, size_shock, step_shock * in_tail_cells)
        step_variance = steps.variance[:, None] * np.abs(start)
        exposed = start * factor_shift
        size_variance = relative_se[:, None, None] ** 2
        # A step without noise shows the tail's size all but exactly.
        least_variance = _ALL_BUT_EXACT * size_variance * exposed**2
        gain = size_variance * divide(exposed, np.maximum(step_variance, least_variance))

        def expected(after: int) -> Traced:
            """The tail's size is revised by credibility, as origins pass its steps."""
            known = in_tail_cells & known_after(cells, after)
            surprise = (size_shock * exposed + step_shock) * (gain * known)
            evidence = (gain * exposed * known).sum(axis=(1, 2), keepdims=True)
            revised = surprise.total(axis=2).total(axis=1) * (1 / (1 + evidence))
            size = where(known, size_shock, revised)
            return with_tail(forecast.expected(after), size, step_shock * known)[0]

        noise = Noise(
            step_shock, np.sqrt(step_variance), np.zeros(cells.shape), np.zeros_like(in_tail)
        )
        return ShockedPayments(
            actual, expected, [*forecast.noises, noise], (size_shock, relative_se)
        )


def paid_shares(cells: Cells, payments: Array) -> Array:
    """(lines, ages): the share of the origins' ultimates that is paid by each age."""
    projected = cells.latest[..., None] + (payments * cells.future).cumsum(axis=2)
    known = cells.observed | cells.future
    amounts = np.where(cells.future, projected, cells.values * ~cells.early[:, None])
    ultimates = projected[..., -1:]
    shares = divide((amounts * known).sum(axis=1), (ultimates * known).sum(axis=1), np.nan)
    return np.where(np.arange(cells.shape[2]) >= cells.final_age[:, None], 1.0, shares)
