"""Measurements of accuracy, speed and memory. None of this is installed, or public."""
