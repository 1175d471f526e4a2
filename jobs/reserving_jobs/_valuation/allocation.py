"""Spreads the reserve over segments."""

import pyarrow as pa

from reserving_jobs._storage.run import Run
from reserving_jobs._valuation.notes import Note
from reserving_jobs._valuation.value import Inputs


def allocation_tables(run: Run, inputs: Inputs) -> tuple[dict[str, pa.Table], list[Note]]:
    return {}, []
