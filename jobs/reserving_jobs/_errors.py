"""Failures of a close. A `ReservingError` is the data's or the user's, and is not retried."""


class TransientError(Exception):
    """A failure that may pass by itself, such as a locked file or a lost connection."""
