"""Runs a suite on a pandas frame, and says which rows broke each rule."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import great_expectations as gx
import numpy as np
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations import (
    Expectation,
    ExpectColumnPairValuesAToBeGreaterThanB,
    ExpectColumnValuesToBeBetween,
)


@dataclass(frozen=True)
class Rule:
    """An expectation on each row, so that one pass can judge many portfolios.

    Parameters
    ----------
    name : str
        The check's name, as the table `checks` publishes it.
    column : str
        The user's column that is at fault.
    meaning : str
        What is wrong if the rule is broken, in words.
    expectation : Expectation
        What each row of the frame must meet.
    shows : str, optional
        A row at fault in words, with the frame's columns in braces. `{place}` is its line and its
        origin. After a colon may stand `cents`, `amount`, or the noun that a number counts.
    blocking : bool, default True
        Whether a broken rule stops the portfolio from being published. Otherwise it is a warning.

    Examples
    --------
    >>> from great_expectations.expectations import ExpectColumnValuesToNotBeNull
    >>> from reserving_expectations import Rule
    >>> present = ExpectColumnValuesToNotBeNull(column="reserve")
    >>> Rule("reserve_present", "reserve", "the method gave no reserve", present).blocking
    True
    """

    name: str
    column: str
    meaning: str
    expectation: Expectation
    shows: str = ""
    blocking: bool = True


def between(column: str, low: float | None, high: float | None) -> Expectation:
    """The expectation that a column lies within inclusive bounds. None is no bound."""
    return ExpectColumnValuesToBeBetween(column=column, min_value=low, max_value=high)


def _is_plain_range(expectation: Expectation) -> bool:
    """Whether it asks only that every number lie within inclusive bounds."""
    if type(expectation) is not ExpectColumnValuesToBeBetween:
        return False
    bounds = expectation.min_value, expectation.max_value
    is_numeric = all(bound is None or isinstance(bound, int | float) for bound in bounds)
    return is_numeric and expectation.__fields_set__ <= {"column", "min_value", "max_value"}


@cache
def _batch_definition(thread: int) -> Any:
    """Setting a context up takes as long as a small suite does, so each thread keeps its own."""
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("close").add_dataframe_asset("rows")
    return asset.add_batch_definition_whole_dataframe("rows")


@dataclass(frozen=True)
class Suite:
    """The rules for one data set.

    Parameters
    ----------
    name : str
        The data set's name, such as "payments".
    rules : tuple of Rule
        The rules, each with a name of its own.

    Examples
    --------
    >>> from reserving_expectations import CLAIM_COUNTS
    >>> [rule.name for rule in CLAIM_COUNTS.rules]
    ['closed_date_valid', 'claim_ids_match']
    """

    name: str
    rules: tuple[Rule, ...]

    def validate(self, frame: Any) -> Iterator[tuple[Rule, list[int]]]:
        """Judges every row of a frame by every rule.

        Parameters
        ----------
        frame : pandas.DataFrame
            With at least one row, and the columns that the rules' expectations name.

        Returns
        -------
        iterator of (Rule, list of int)
            Each rule, with the index of every row that breaks it.

        Examples
        --------
        >>> import pandas as pd
        >>> from reserving_expectations import ALLOCATION
        >>> frame = pd.DataFrame({"lacking_columns": [0, 2]})
        >>> [(rule.name, rows) for rule, rows in ALLOCATION.validate(frame)]
        [('allocation_key', [1])]
        """
        # Great Expectations passes an empty batch, and does not raise for a broken expectation.
        if frame.empty:
            raise ValueError(f"the suite {self.name} was given no rows")
        # An expectation costs far more than its rows do, so all plain bounds share one.
        bounded = [rule for rule in self.rules if _is_plain_range(rule.expectation)]
        others = [rule for rule in self.rules if not _is_plain_range(rule.expectation)]
        unexpected = [
            *self._out_of_range(frame, [rule.expectation for rule in bounded]),
            *self._unexpected(frame, [rule.expectation for rule in others]),
        ]
        names = [rule.name for rule in (*bounded, *others)]
        found = dict(zip(names, unexpected, strict=True))
        return ((rule, found[rule.name]) for rule in self.rules)

    def _out_of_range(self, frame: Any, ranges: list[Any]) -> list[list[int]]:
        """As `_unexpected`. Each distinct value is judged once against each of its bounds."""
        if not ranges:
            return []
        columns = [frame[each.column].astype(float) for each in ranges]
        sides = []
        for number, (each, column) in enumerate(zip(ranges, columns, strict=True)):
            values = column.dropna().unique()
            if each.min_value is not None:
                sides.append(np.broadcast_arrays(number, values, values, each.min_value))
            if each.max_value is not None:
                sides.append(np.broadcast_arrays(number, values, each.max_value, values))
        pairs = pd.DataFrame(np.hstack(sides).T, columns=["range", "value", "upper", "lower"])
        in_order = ExpectColumnPairValuesAToBeGreaterThanB(
            column_A="upper", column_B="lower", or_equal=True
        )
        (rows,) = self._unexpected(pairs, [in_order])
        if not rows:
            return [[] for _ in ranges]
        broken = pairs.loc[rows]
        return [
            frame.index[column.isin(broken["value"][broken["range"] == number])].tolist()
            for number, column in enumerate(columns)
        ]

    def _unexpected(self, frame: Any, expectations: list[Expectation]) -> list[list[int]]:
        """For each expectation, the index of every row that breaks it."""
        if not expectations:
            return []
        batch = _batch_definition(threading.get_ident()).get_batch({"dataframe": frame})
        numbered = [each.copy(update={"meta": {"n": n}}) for n, each in enumerate(expectations)]
        suite = gx.ExpectationSuite(name=self.name, expectations=numbered)
        report = batch.validate(suite, result_format="BOOLEAN_ONLY")
        passed = {r.expectation_config.meta["n"]: r.success for r in report.results}
        found: list[list[int]] = [[] for _ in expectations]
        for number, expectation in enumerate(expectations):
            if passed[number]:
                continue
            result = batch.validate(expectation, result_format="COMPLETE")
            found[number] = result.result.get("unexpected_index_list")
            if not found[number]:
                raise RuntimeError(f"a check of {self.name} could not run: {result.exception_info}")
        return found
