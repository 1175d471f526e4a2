"""Which link ratios count, how they are averaged, and which factors are set by hand."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from reserving_lib._base.errors import ReservingError, some, unknown
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import Count, Positive, Whole, check_fields
from reserving_lib._base.types import Array, Index, Mask, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.hand_factors import HandFactors
from reserving_lib._development.judgement import Judgement, described, in_force
from reserving_lib._triangles.calendar import month_number
from reserving_lib._triangles.labels import parse_period
from reserving_lib._triangles.timeline import cell_ends, first_month, valuation_month
from reserving_lib._triangles.triangle import Triangle

_POWERS = {"simple": 0, "volume": 1, "regression": 2}


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class Exclusion:
    """Link ratios to leave out of a `Selection`: those that match all that is given.

    Parameters
    ----------
    origin : str or int, optional
        An origin's name.
    age : int, optional
        The age in months from which the step leads on. Where the triangle has other ages, as in a
        mid-year close, both steps that overlap that one are left out.
    diagonal : str or int, optional
        A calendar period, such as 2020 or "2020Q2". The steps that overlap it are left out.

    Examples
    --------
    Without the step of 2022 from 12 to 24 months, the first factor is 3270 / 2200:

    %(example_paid)s
    >>> selection = rl.Selection(exclude=[rl.Exclusion(origin=2022, age=12)])
    >>> factors = rl.chain_ladder(paid, selection=selection).table("factors")
    >>> round(factors["factor"][0].as_py(), 4)
    1.4864
    """

    origin: str | int | None = None
    age: Count | None = None
    diagonal: str | int | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.origin is None and self.age is None and self.diagonal is None:
            raise ReservingError("an exclusion needs an origin, an age or a diagonal")


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class Selection(Judgement):
    """Judgement on development factors: which link ratios count, and how they are averaged.

    The steps apply in this order: `exclude`, `latest`, `drop_high` and `drop_low`, `average`,
    `factors`. Of several selections, the one with the later `since` overrides the earlier.
    Exclusions add up, and a table by age overrides only the ages that it names.

    Parameters
    ----------
    exclude : sequence of Exclusion, optional
        The link ratios to leave out.
    latest : int or mapping of age to int, optional
        How many of each age's newest link ratios to keep. A table such as {12: 3, 24: 5} gives the
        number by the age in months from which a step leads on, and leaves the other ages as they
        are. Where the triangle has other ages, as in a mid-year close, a step takes the number of
        the nearest whole development period, and of the younger one if two are as near.
    drop_high, drop_low : int or bool, optional
        How many of the highest, and of the lowest, remaining link ratios to leave out; True is 1.
        Nothing is dropped at an age that would be left with none.
    average : {"volume", "simple", "regression"}, optional
        The weight of a link ratio: the amount that it starts from (the default), 1, or the square
        of that amount.
    factors : mapping of age to float, optional
        Factors that are set by hand, by the age in months from which each leads on. One that is
        set at a whole number of development periods, such as 12 or 24, holds at every month end.
    sigma_from : {"all", "kept"}, optional
        The link ratios that the errors are estimated from. "all" (the default) includes those
        dropped as highest or lowest, since dropping them does not make the future less noisy.
        "kept" leaves them out, as R ChainLadder does.
    count_latest : {"before_exclusions", "after_exclusions"}, optional
        With "before_exclusions" (the default), an excluded link ratio keeps its place among the
        `latest`, so that fewer are averaged. With "after_exclusions", an older one takes its place.
    as_at : date, optional
        The month end whose ages `exclude` and `factors` name. With the end of May, a factor from 5
        or 17 months holds at every other month end too.
    %(dates)s
    %(lines)s
    %(comment)s

    Examples
    --------
    The first factor is from the newest two link ratios, and the last is set by hand:

    %(example_paid)s
    >>> selection = rl.Selection(latest=2, factors={36: 1.02})
    >>> factors = rl.chain_ladder(paid, selection=selection).table("factors")
    >>> [round(factor, 3) for factor in factors["factor"].to_pylist()[:3]]
    [1.5, 1.094, 1.02]
    """

    exclude: Sequence[Exclusion] = ()
    latest: Count | Mapping[str, Count] | None = None
    drop_high: Whole | bool | None = None
    drop_low: Whole | bool | None = None
    average: Literal["volume", "simple", "regression"] | None = None
    factors: Mapping[str, Positive] | None = None
    sigma_from: Literal["all", "kept"] | None = None
    count_latest: Literal["before_exclusions", "after_exclusions"] | None = None
    as_at: date | None = None


@dataclass(frozen=True, kw_only=True)
class Departure(Selection):
    """What factors by hand have done to another triangle's `own`, by age. See `departed`."""

    own: Mapping[str, float]
    judged: Mapping[str, float]
    margin: float


Selections = Selection | Sequence[Selection] | None


class Selected:
    """The selections in force, as arrays by line.

    power: the exponent of the averaging weights. hand: the factors that are set by hand.
    has_rules: the lines with an entry that says which link ratios count, or how they are averaged.
    """

    def __init__(self, cells: Cells, given: Selections, option: str = "selection") -> None:
        lines = cells.shape[0]
        self._cells = cells
        # A borrower's selection has been applied to the link ratios that it borrows.
        entries = [(e, chosen & ~cells.borrowing) for e, chosen in in_force(given, cells.triangle)]
        entries = [(entry, chosen) for entry, chosen in entries if chosen.any()]
        self.active = bool(entries)
        self.lines: Mask = np.zeros(lines, dtype=bool)
        self.has_rules: Mask = np.zeros(lines, dtype=bool)
        self.power = np.ones(lines, dtype=int)
        self.hand = HandFactors(cells, option)
        self._sigma_from_kept = np.zeros(lines, dtype=bool)
        # By (line, the age at which a step ends). No age has more link ratios than origins.
        self._latest: Index = np.full((lines, cells.shape[2]), cells.shape[1])
        self._counts_after_exclusions = np.zeros(lines, dtype=bool)
        self._drop_high = np.zeros(lines, dtype=int)
        self._drop_low = np.zeros(lines, dtype=int)
        self._excluded: Mask = np.zeros(cells.shape if entries else (1, 1, 1), dtype=bool)
        for entry, chosen in entries:
            self._apply(entry, chosen)

    def _apply(self, entry: Selection, lines: Mask) -> None:
        """Sets what the entry gives for these lines, and leaves the rest as it was."""
        self.lines |= lines
        if isinstance(entry, Departure):
            message = (
                f"the factors from {some(entry.own)} months follow those that are set by hand for "
                "another triangle, as far as those depart from its averages"
            )
            self._cells.notes.add("info", "factors_carried", message, lines=lines)
            self.hand.follow(lines, entry.own, entry.judged, entry.margin)
            return
        self._cells.notes.add("info", "selection", described(entry), lines=lines)
        rules = (entry.exclude, entry.latest, entry.drop_high, entry.drop_low, entry.average)
        self.has_rules |= lines & any(rule not in (None, ()) for rule in rules)
        if entry.average is not None:
            self.power[lines] = _POWERS[entry.average]
        if entry.count_latest is not None:
            self._counts_after_exclusions[lines] = entry.count_latest == "after_exclusions"
        if entry.drop_high is not None:
            self._drop_high[lines] = entry.drop_high
        if entry.drop_low is not None:
            self._drop_low[lines] = entry.drop_low
        if entry.sigma_from is not None:
            self._sigma_from_kept[lines] = entry.sigma_from == "kept"
        if isinstance(entry.latest, Mapping):
            self._set_latest_by_age(lines, entry.latest)
        elif entry.latest is not None:
            self._latest[lines] = entry.latest
        named_ages = _ages_named_by(entry, self._cells.triangle)
        for exclusion in entry.exclude:
            self._excluded[lines] |= self._matching(exclusion, named_ages)
        for age, factor in (entry.factors or {}).items():
            self.hand.set(lines, age, factor, named_ages)

    def _set_latest_by_age(self, lines: Mask, table: Mapping[str, int]) -> None:
        cells = self._cells
        triangle = cells.triangle
        step = triangle.calendar.development_months
        starts = np.array(cells.ages) - step
        # Halves round down, since most of a step's development falls in its first months. No step
        # of a year end leads on from 0 months, so the youngest steps go with the first period.
        nearest_whole = np.maximum(np.ceil(starts / step - 0.5), 1) * step
        by_age = {_age_in_table(age, triangle): count for age, count in table.items()}
        # The triangle's own ages come last, so that they override the whole periods near them.
        for age in sorted(by_age, key=lambda age: age % step != 0):
            steps = (starts if age % step else nearest_whole) == age
            self._latest[np.ix_(lines, steps)] = by_age[age]
            if age >= triangle.ages[-1]:
                message = f"selection.latest names {age} months, from which no step leads on yet"
                cells.notes.add("warning", "latest_unused", message, lines=lines)

    def _matching(self, exclusion: Exclusion, named_ages: Collection[int]) -> Mask:
        cells = self._cells
        triangle = cells.triangle
        step = triangle.calendar.development_months
        ages = np.array(cells.ages)
        match: Mask = np.ones(cells.shape[1:], dtype=bool)
        if exclusion.origin is not None:
            if str(exclusion.origin) not in triangle.origins:
                error = unknown("origin", str(exclusion.origin), triangle.origins)
                raise ReservingError(f"selection.exclude: {error}")
            match &= (np.array(triangle.origins) == str(exclusion.origin))[:, None]
        if exclusion.age is not None:
            if exclusion.age < step and exclusion.age not in named_ages:
                raise ReservingError(f"selection.exclude: an age is in months, not {exclusion.age}")
            match &= np.abs(ages - step - exclusion.age) < step
        if exclusion.diagonal is not None:
            period = parse_period(str(exclusion.diagonal))
            if period is None or period.fiscal:
                raise ReservingError(
                    f"selection.exclude: the diagonal {exclusion.diagonal!r} is no calendar period "
                    "such as 2020, 2020Q2 or 2020-04"
                )
            origin_starts = cell_ends(triangle)[:, :1] - ages[0]
            ends = origin_starts + ages + first_month(triangle, "a diagonal")
            match &= (ends > period.start) & (ends - step < period.start + period.months)
        if not (match & cells.stepped)[..., 1:].any():
            message = f"the exclusion of {described(exclusion)} matches no link ratio"
            cells.notes.add("warning", "exclusion_unused", message)
        return match

    @property
    def excluded(self) -> Mask:
        """The steps that are excluded by hand."""
        return self._excluded

    def window(self, steps: Mask) -> Mask:
        """Of the steps that have been seen, each age's newest."""
        if self._counts_after_exclusions.any():
            left_out = self._excluded & self._cells.stepped
            steps = steps & ~(left_out & self._counts_after_exclusions[:, None, None])
        newer = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
        return steps & (newer <= self._latest[:, None, :])

    def included(self, steps: Mask) -> Mask:
        """The steps that are neither excluded nor too old. Lists what is left out."""
        cells = self._cells
        add = cells.notes.add
        if cells.borrowing.any():
            steps = steps & ~cells.borrowing[:, None, None]
        if not self.active:
            return steps
        kept = self.window(steps) & ~self._excluded
        add("info", "ratio_excluded", "link ratios excluded by hand", cells=steps & self._excluded)
        older = steps & ~kept & ~self._excluded
        add("info", "ratio_too_old", "link ratios older than the latest that count", cells=older)
        return kept

    def kept(self, steps: Mask) -> tuple[Mask, Mask]:
        """The steps that give the factors, and those that give σ. Lists what is left out."""
        steps = self.included(steps)
        if not self.active:
            return steps, steps
        cells = self._cells
        dropped, dropped_from_sigma = self.extremes(steps, cells.values, previous(cells.values))
        message = "link ratios dropped as highest or lowest"
        cells.notes.add("info", "ratio_dropped", message, cells=dropped)
        return steps & ~dropped, steps & ~dropped_from_sigma

    def extremes(self, steps: Mask, outcome: Array, base: Array) -> tuple[Mask, Mask]:
        """The highest and lowest of `outcome / base`: those to drop from the mean, and from σ.

        None is dropped at an age that would be left with none.
        """
        ratio = divide(outcome, base)
        ranked = steps & (base > 0)
        # Sorting the sort order gives each ratio's rank within its age, from 0 for the lowest.
        rank = np.where(ranked, ratio, np.inf).argsort(axis=1, kind="stable").argsort(axis=1)
        count = ranked.sum(axis=1, keepdims=True)
        high = self._drop_high[:, None, None]
        low = self._drop_low[:, None, None]
        is_extreme = (rank < low) | (rank >= count - high)
        dropped = ranked & (count > high + low) & is_extreme
        return dropped, dropped & self._sigma_from_kept[:, None, None]

    def refuse(self, method: str, *, factors: bool = False) -> None:
        """For a method with an estimator of its own."""
        if (self.power != 1).any():
            raise ReservingError(f"{method} has its own weights, so it takes no selection.average")
        if factors and self.hand.touched.any():
            raise ReservingError(f"{method} takes no selection.factors")


def _ages_named_by(entry: Selection, triangle: Triangle) -> set[int]:
    """The triangle's own ages, and those that it has at the month end `as_at`."""
    ages = set(triangle.ages)
    if entry.as_at is None:
        return ages
    step = triangle.calendar.development_months
    months_later = valuation_month(triangle, "selection.as_at") - month_number(entry.as_at)
    first_age = (triangle.ages[0] - months_later - 1) % step + 1
    return ages | set(range(first_age, triangle.ages[-1], step))


def _age_in_table(key: str, triangle: Triangle) -> int:
    """A key of `latest` as an age: a whole number of development periods, or the triangle's own."""
    step = triangle.calendar.development_months
    age = int(key) if key.isdecimal() else 0
    if age == 0 or (age % step and age not in triangle.ages):
        whole_periods = some(range(step, triangle.ages[-1], step)) or "none"
        raise ReservingError(
            f"selection.latest: no step leads on from {key} months, only from {whole_periods}, "
            "or from the triangle's own ages"
        )
    return age


def selected_increments(cells: Cells, given: Selections, method: str) -> tuple[Mask, Mask]:
    """For a method with an estimator of its own: the cells that give its means, and its σ.

    Both hold the first column, and the steps that the selection keeps for that purpose.
    """
    selected = Selected(cells, given)
    steps = cells.stepped.copy()
    selected.refuse(method, factors=True)
    steps[..., 0] = False
    first_column = cells.stepped & ~steps
    for_means, for_sigma = selected.kept(steps)
    return for_means | first_column, for_sigma | first_column


def without_first_factor(triangle: Triangle, given: Selections) -> Mask:
    """The lines whose factor from the triangle's first age is not set by hand."""
    lines: Mask = np.ones(len(triangle.lines), dtype=bool)
    for entry, chosen in in_force(given, triangle):
        if str(triangle.ages[0]) in (entry.factors or {}):
            lines &= ~chosen
    return lines
