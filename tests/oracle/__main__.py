"""Prints the truth beside the product's figures: `python -m tests.oracle layer hand_factor`."""

import argparse

from reserving_lib import ReservingError
from tests.oracle.cases import ENDS, Case, can_meet
from tests.oracle.compare import compare
from tests.oracle.features import FEATURES


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tests.oracle", description=__doc__)
    parser.add_argument("features", nargs="*", metavar="FEATURE", help=", ".join(FEATURES))
    parser.add_argument("--end", default=ENDS["May"], choices=ENDS.values())
    given = parser.parse_args(arguments)
    for name in given.features:
        if name not in FEATURES:
            parser.error(f"there is no feature '{name}'; --help lists them")
    if not can_meet(given.features):
        parser.error("these features are alternatives, or make no book without noise")
    try:
        rows = compare(Case(tuple(given.features), given.end))
    except ReservingError as refusal:
        parser.exit(1, f"The product refuses this case: {refusal}\n")
    print(f"{'measure':18}{'line':29}{'truth':>14}{'product':>14}  of the reserve")
    for row in rows:
        print(row)


if __name__ == "__main__":
    main()
