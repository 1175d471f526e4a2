"""Dated amounts and the few single claims that matter, and how they become triangles."""
