"""The SQL of the aggregation, as trees that sqlglot renders for each engine."""
