"""What an actuary sets by hand, for any method: inflation, selections and tails."""
