"""One method with its options and its basis, and the data that it takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import check_fields
from reserving_lib._booking.berquist_sherman import BerquistSherman
from reserving_lib._methods.checking import check_options
from reserving_lib._methods.table import METHODS, declared, method_named

Basis = Literal["paid", "incurred"]


@dataclass(frozen=True, kw_only=True)
class Choice:
    """A method and what it is fitted to. `book` explains the fields."""

    method: str = "chain_ladder"
    options: Mapping[str, Any] = field(default_factory=dict)
    use_exposure: bool = False
    basis: Basis = "paid"
    berquist_sherman: BerquistSherman | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        method = method_named(self.method, self.options)
        if method.exposure is None and self.use_exposure:
            raise ReservingError(f"{self.method} has no use for use_exposure")
        if self.basis == "incurred" and method.optional_incurred:
            raise ReservingError(
                f'{self.method} weighs paid and incurred amounts itself: drop basis = "incurred"'
            )
        if self.basis == "incurred" and self.options.get("inflation") is not None:
            raise ReservingError(
                "case reserves are in the money of the future, so an incurred basis takes no "
                "inflation"
            )
        if self.basis == "incurred" and method.claims:
            raise ReservingError(
                f'{self.method} reads the case reserves of each claim: drop basis = "incurred"'
            )
        if (given := restating(self)) is not None:
            for adjustment, reason in without_effect(self, given).items():
                if getattr(given, adjustment):
                    raise ReservingError(f"berquist_sherman.{adjustment} has no effect: {reason}")


def restating(choice: Choice) -> BerquistSherman | None:
    """Its `berquist_sherman`, unless that only says to take the recorded history."""
    given = choice.berquist_sherman
    return given if given and (given.case_adequacy or given.settlement_speed) else None


def without_effect(choice: Choice, adjustments: BerquistSherman) -> dict[str, str]:
    """The adjustments that could not move this method's reserve, each with the reason."""
    both = ("case_adequacy", "settlement_speed")
    if declared(choice.method).holds_only_known_claims:
        return dict.fromkeys(both, f"{choice.method} uses only the latest amounts")
    if takes_claims(choice):
        return dict.fromkeys(both, f"it restates triangles, and {choice.method} fits single claims")
    if choice.options.get("pattern") is not None:
        return dict.fromkeys(both, "the pattern that is given replaces that of the history")
    if not uses_incurred(choice):
        reason = f'{choice.method} develops paid amounts here; set basis = "incurred"'
        return {"case_adequacy": reason}
    method = METHODS[choice.method]
    # Beside case adequacy it has an effect, through the number of claims that are open.
    if not (method.incurred or method.optional_incurred or adjustments.case_adequacy):
        reason = f"it restates paid amounts, and {choice.method} develops incurred ones here"
        return {"settlement_speed": reason}
    return {}


def typed_options(choice: Choice) -> dict[str, Any]:
    """Its options as the types that the method declares."""
    return check_options(METHODS[choice.method].function, choice.options)


def takes_exposure(choice: Choice) -> bool:
    need = METHODS[choice.method].exposure
    return choice.use_exposure if need == "optional" else need is not None


def takes_incurred(choice: Choice) -> bool:
    return choice.basis == "incurred" or METHODS[choice.method].incurred


def uses_incurred(choice: Choice) -> bool:
    """Case reserves are in the money of the future, so they are no use beside inflation."""
    if takes_incurred(choice) or takes_claims(choice):
        return True
    has_inflation = choice.options.get("inflation") is not None
    return METHODS[choice.method].optional_incurred and not has_inflation


def takes_counts(choice: Choice) -> bool:
    return METHODS[choice.method].counts or restating(choice) is not None


def takes_claims(choice: Choice) -> bool:
    return METHODS[choice.method].claims
