"""`claim_runoff`: a regression on single claims, from sums that an engine can make."""
