"""Triangles and their calendars, and what can be read off them without a model."""
