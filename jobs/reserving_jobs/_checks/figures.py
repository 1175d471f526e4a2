"""What a valuation hands to the checks of its results."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import pyarrow as pa


@dataclass(frozen=True)
class Figures:
    """One portfolio's figures on one date. `paid` is the source's total, less what is set aside."""

    day: date
    portfolio: str
    paid: float
    reserves: pa.Table
    diagnostics: pa.Table
    scores: Sequence[dict[str, Any]]
