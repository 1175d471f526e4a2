"""The one result type, and the tables that are written once on it."""
