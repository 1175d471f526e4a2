"""What the command line and a scheduler do, each from start to end."""
