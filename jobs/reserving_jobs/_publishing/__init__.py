"""Loads runs into the warehouse, and keeps the tables between months up to date."""
