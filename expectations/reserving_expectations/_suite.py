"""Runs a suite on a pandas frame, and says which rows broke each rule."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import great_expectations as gx
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations import Expectation, ExpectColumnValuesToBeBetween


@dataclass(frozen=True)
class Rule:
    """An expectation on each row, so that one pass can judge many portfolios.

    column: the user's column that is at fault.
    shows: the frame's columns that describe a row at fault.
    """

    name: str
    column: str
    meaning: str
    expectation: Expectation
    shows: tuple[str, ...] = ()
    blocking: bool = True


def between(column: str, low: float | None, high: float | None) -> Expectation:
    return ExpectColumnValuesToBeBetween(column=column, min_value=low, max_value=high)


@dataclass(frozen=True)
class Suite:
    name: str
    rules: tuple[Rule, ...]

    def validate(self, frame: Any) -> Iterator[tuple[Rule, list[int]]]:
        """Each rule, with the index of every row that breaks it."""
        # Great Expectations passes an empty batch, and does not raise for a broken expectation.
        if frame.empty:
            raise ValueError(f"the suite {self.name} was given no rows")
        context = gx.get_context(mode="ephemeral")
        context.variables.progress_bars = ProgressBarsConfig(globally=False)
        asset = context.data_sources.add_pandas(self.name).add_dataframe_asset(self.name)
        batch = asset.add_batch_definition_whole_dataframe(self.name).get_batch(
            {"dataframe": frame}
        )
        suite = gx.ExpectationSuite(
            name=self.name,
            expectations=[
                r.expectation.copy(update={"meta": {"rule": r.name}}) for r in self.rules
            ],
        )
        report = batch.validate(suite, result_format="BOOLEAN_ONLY")
        passed = {r.expectation_config.meta["rule"]: r.success for r in report.results}  # type: ignore[union-attr]
        for rule in self.rules:
            if passed[rule.name]:
                yield rule, []
                continue
            found = batch.validate(rule.expectation, result_format="COMPLETE")
            rows = found.result.get("unexpected_index_list")
            if not rows:
                raise RuntimeError(f"the check {rule.name} could not run: {found.exception_info}")
            yield rule, rows
