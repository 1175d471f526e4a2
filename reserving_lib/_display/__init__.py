"""Figures, and tables for a notebook."""
