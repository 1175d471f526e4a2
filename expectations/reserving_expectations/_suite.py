"""Runs a suite on a pandas frame, and says which rows broke each rule."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations import Expectation, ExpectColumnValuesToBeBetween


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
    >>> from reserving_expectations import DIAGNOSTICS
    >>> [rule.name for rule in DIAGNOSTICS.rules]
    ['calendar_effects', 'correlated_factors', 'calendar_trend']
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
        found = {}
        # An expectation costs far more than its rows do, so rules with the same bounds share one.
        for (low, high), rules in self._by_bounds.items():
            columns = [frame[rule.expectation.column] for rule in rules]  # type: ignore[attr-defined]
            values = pd.concat(columns, ignore_index=True).astype(float).to_frame("value")
            (rows,) = self._unexpected(values, [between("value", low, high)])
            for place, rule in enumerate(rules):
                found[rule.name] = [
                    frame.index[row % len(frame)] for row in rows if row // len(frame) == place
                ]
        others = [rule for rule in self.rules if rule.name not in found]
        unexpected = self._unexpected(frame, [rule.expectation for rule in others])
        found |= {rule.name: rows for rule, rows in zip(others, unexpected, strict=True)}
        return ((rule, found[rule.name]) for rule in self.rules)

    @property
    def _by_bounds(self) -> dict[tuple[Any, Any], list[Rule]]:
        """The rules that have the same bounds as another."""
        groups = defaultdict(list)
        for rule in self.rules:
            if isinstance(rule.expectation, ExpectColumnValuesToBeBetween):
                groups[rule.expectation.min_value, rule.expectation.max_value].append(rule)
        return {bounds: rules for bounds, rules in groups.items() if len(rules) > 1}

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
