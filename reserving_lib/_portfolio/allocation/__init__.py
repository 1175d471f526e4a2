"""The reserve by segment. docs/allocation.md states the rules."""
