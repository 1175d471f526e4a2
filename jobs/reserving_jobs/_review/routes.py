"""Who asks, and what they may ask. Every request of the page's script is one `Route`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

Answer = dict[str, Any]
# What a browser can open, with the role of reader.
PAGES = ("/", "/line")


class Role(StrEnum):
    READER = "reader"
    PREPARER = "preparer"
    APPROVER = "approver"


@dataclass(frozen=True)
class Person:
    """As the guard has established it. Nothing that the script sends can change it."""

    name: str
    roles: frozenset[Role]

    def may(self, role: Role) -> bool:
        """Each role includes reading. An approver does not prepare, unless they have both."""
        return bool(self.roles) if role is Role.READER else role in self.roles


@dataclass(frozen=True)
class Route:
    """`POST /name`, which only a person with `role` reaches.

    message: the dataclass that the request's JSON is checked against.
    answer: runs in a thread. A `ReservingError` of its own is shown to the person.
    """

    name: str
    role: Role
    message: type
    answer: Callable[[Person, Any], Answer]
