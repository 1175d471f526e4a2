"""The booked reserve claim by claim, where a model of single claims is booked."""
