"""The stage that values the portfolios of a run."""
