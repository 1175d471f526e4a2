"""The run folder, and the typed files through which the stages speak."""
