"""The tables of a valuation, by subject."""
