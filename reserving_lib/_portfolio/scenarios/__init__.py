"""What-if scenarios on top of a valuation."""
