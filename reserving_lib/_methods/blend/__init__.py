"""The method `blend`. docs/blend.md derives it, and says how its constants were chosen."""
