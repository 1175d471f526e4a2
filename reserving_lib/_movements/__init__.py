"""What follows from several valuations: of two months, or of several portfolios."""
