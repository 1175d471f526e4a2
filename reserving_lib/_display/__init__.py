"""Figures, and tables for a notebook. They take plain arrays and Arrow tables."""
