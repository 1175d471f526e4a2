"""From gross to net. docs/reinsurance.md states the rules."""
