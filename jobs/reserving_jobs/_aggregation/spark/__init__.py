"""The Spark job, and what it takes to start it."""
