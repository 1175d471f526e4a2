"""What a hold gives each of the accident months after its review."""

from dataclasses import dataclass

from reserving_lib._base.types import Array, Mask


@dataclass(frozen=True)
class HeldMonths:
    """Arrays are by (line, origin, month of the origin), or broadcast to that.

    A new month's ultimate is `fixed`, plus the shares `of_paid` and `of_incurred` of its amounts.
    spread: the new months' ultimates, where each origin's is spread as the review expected.
    lines: those that are held, by line.
    old_ultimate: by (line, origin), that of the months up to the review, without adjustments.
    """

    is_new: Mask
    fixed: Array
    of_paid: Array
    of_incurred: Array
    spread: Array
    lines: Mask
    old_ultimate: Array

    def ultimates(self, paid: Array, incurred: Array) -> Array:
        return (self.fixed + self.of_paid * paid + self.of_incurred * incurred) * self.is_new
