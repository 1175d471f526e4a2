"""The largest claims, and the largest movements of the month."""

import pyarrow as pa

from reserving_jobs._storage.run import Run
from reserving_jobs._valuation.notes import Note
from reserving_jobs._valuation.value import Inputs


def claim_tables(run: Run, inputs: Inputs) -> tuple[dict[str, pa.Table], list[Note]]:
    return {}, []
