"""The whole claims liability: what the triangles give, and all that stands beside it."""
