"""The report to sign, and the pieces of a page that the review shares with it."""
