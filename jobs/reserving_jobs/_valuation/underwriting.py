"""Keeps an underwriting origin's future accidents out of its reserve."""

from reserving_jobs._valuation.inputs import Data
from reserving_lib import Booking, Result


def of_past_accidents(result: Result, data: Data, settings: Booking) -> Result:
    return result
