"""The stages of a close. Each is a function of the configuration and a run, and may be repeated."""
