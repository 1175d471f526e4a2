"""The close that a review is of."""

from dataclasses import dataclass
from datetime import date

from reserving_jobs._config import Config


@dataclass(frozen=True)
class ReviewedClose:
    config: Config
    day: date
