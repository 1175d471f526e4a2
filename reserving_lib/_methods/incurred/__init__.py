"""The methods that develop paid and incurred amounts together."""
