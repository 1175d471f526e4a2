"""The demonstration warehouse."""
