"""All that a valuation depends on besides data."""
