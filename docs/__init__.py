"""The scripts that write the generated pages."""
