"""Failures of a close. A `ReservingError` is the data's or the user's, and is not retried."""


class TransientError(Exception):
    """A failure that may pass by itself, such as a locked file or a lost connection."""


class InternalError(Exception):
    """A mistake of this program's own, such as SQL that an engine cannot parse.

    It is no `ReservingError`, so that nothing takes it for bad input, or turns it into a warning.
    """
