"""The one valuation of a portfolio: its fits, its tables and the verdicts on them."""
