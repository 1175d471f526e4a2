"""From triangles and settings to the tables of a close."""
