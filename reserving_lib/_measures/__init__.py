"""What a reserve is worth today: discounting, and margins for its risk."""
