"""The command `load`, which puts a file into the tables that a close reads."""
