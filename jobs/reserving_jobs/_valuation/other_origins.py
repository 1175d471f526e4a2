"""What the close publishes of origins that are not accident periods."""

import pyarrow as pa

from reserving_jobs._valuation.notes import Note
from reserving_jobs._valuation.value import Inputs


def origin_tables(inputs: Inputs) -> tuple[dict[str, pa.Table], list[Note]]:
    return {}, []
