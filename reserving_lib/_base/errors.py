"""The one exception that bad input raises, and help with its wording."""

from collections.abc import Iterable
from decimal import Decimal


class ReservingError(ValueError):
    """Input, options or data that cannot give a result.

    It is a `ValueError`, and its message names the cause and the place.

    Examples
    --------
    >>> import reserving_lib as rl
    >>> try:
    ...     rl.Triangle.from_cumulative([[100, 150]], origins=[2023, 2024])
    ... except rl.ReservingError as error:
    ...     print(error)
    2 origin names for 1 origins
    """

    @staticmethod
    def unknown(kind: str, name: object, known: Iterable[str]) -> "ReservingError":
        """The error for a name that does not exist, with its nearest match.

        Parameters
        ----------
        kind : str
            What the name should have named, such as "line".
        name : object
            The name that was given.
        known : iterable of str
            The names that exist.

        Returns
        -------
        ReservingError
            The error, for the caller to raise.

        Examples
        --------
        >>> import reserving_lib as rl
        >>> print(rl.ReservingError.unknown("line", "motr", ["motor", "home"]))
        unknown line 'motr'. Did you mean 'motor'? Choose from: motor, home.
        """
        return unknown(kind, name, known)


def unknown(kind: str, name: object, known: Iterable[str]) -> ReservingError:
    """The error for a name that does not exist, with its nearest match."""
    from difflib import get_close_matches

    names = list(known)
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    if not nearest:
        nearest = get_close_matches(str(name), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = f" Choose from: {some(names, 30)}." if names else ""
    return ReservingError(f"unknown {kind} {name!r}.{hint}{choices}")


def some(items: Iterable[object], most: int = 5, joint: str = ", ") -> str:
    """The first few items, and a count of the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return joint.join(texts[:most]) + rest


def money(cents: int) -> str:
    return f"{Decimal(int(cents)).scaleb(-2):,}"
