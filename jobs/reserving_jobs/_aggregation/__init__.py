"""From a source to sums and triangles, by one query that either engine runs."""
