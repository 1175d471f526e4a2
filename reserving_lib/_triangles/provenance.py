"""What the library knows of a triangle beside its amounts, and does not show to users."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from reserving_lib._base.types import Array
from reserving_lib._triangles.accidents import Accidents
from reserving_lib._triangles.single_claims import SingleClaims

Remark = tuple[Literal["info", "warning"], str]


class JudgedSteps(NamedTuple):
    """A line's factors without and with those set by hand, by the column at which each step ends.

    `own` is NaN where the line has no sound average.
    """

    own: Array
    judged: Array


@dataclass(frozen=True)
class Borrowed:
    """Another line's development, by the column at which each step ends."""

    lender: str
    factor: Array
    variance: Array  # σ²; this and the next are NaN if the lender has no errors
    factor_variance: Array
    judged: JudgedSteps | None = None


@dataclass(frozen=True)
class Provenance:
    """How the amounts came about, and whose pattern they develop by.

    unrecorded: by (line, origin), the part that is an estimate of payments without a record.
    borrowed: by line, the pattern that it takes from another.
    unlinked_diagonal: one whose steps start from interpolated amounts. They count only where no
        others do.
    accidents: by line, how they are spread over the months, if a ledger shows that.
    due: by line, the shares of known claims' reserves by (origin, months ahead), if the line
        around them shows that.
    levels: by borrowing line, an origin's ultimate for as long as none is old enough to show one.
    lent_to: the one line that may borrow these amounts' pattern, if it is made for that line.
    volumes: by line, each origin's size in any unit, if the line around a part shows that.
    claims: by line, the single claims of a part with a threshold.
    idle: the lines that are known to have no claims, so that a fit has nothing to say of them.
    remarks: what a reader assumed about the file. Every result repeats it in its notes.
    """

    unrecorded: Array | None = None
    borrowed: Mapping[str, Borrowed] = field(default_factory=dict)
    unlinked_diagonal: int | None = None
    accidents: Mapping[str, Accidents] = field(default_factory=dict)
    due: Mapping[str, Array] = field(default_factory=dict)
    levels: Mapping[str, float] = field(default_factory=dict)
    lent_to: str | None = None
    volumes: Mapping[str, Array] = field(default_factory=dict)
    claims: Mapping[str, SingleClaims] = field(default_factory=dict)
    idle: Sequence[str] = ()
    remarks: tuple[Remark, ...] = ()
