"""The program's version. The package's metadata reads it here."""

# Raise it with every release: it is how a close knows to show the step `changed_program`.
VERSION = "0.3.0"
