"""The monthly close and the command line. Only `reserving_jobs.tasks` is public."""
