"""The short form in which the query sums the steps of `claim_runoff`, and the way to the full one.

With `next_open` as a key, each of a step's 15 terms is a sum of 10 plain ones. So the engine adds
up 55 products in place of 120.
"""

from itertools import combinations_with_replacement

import numpy as np
import pyarrow as pa

from reserving_lib._methods.runoff.moments import LOG_SUMS, NEW, PRODUCTS, STEPS

# `case`, `root`, `paid`, `last` and `moved` are at the step's start, and `next_root` at its end,
# whether or not the claim is open. `payment` and `change` are the step's own payments, and its
# change of the case reserve. `fresh` is the claim's in its first two steps, and else 0.
PLAIN_TERMS = (
    *("one", "case", "root", "paid", "last", "moved"),
    *("fresh", "next_root", "payment", "change"),
)
PLAIN_PRODUCTS = {f"{a}_x_{b}": (a, b) for a, b in combinations_with_replacement(PLAIN_TERMS, 2)}


def full_steps(rows: pa.Table) -> pa.Table:
    """From the rows of the ledger's `claim_steps`, one for one."""
    band = rows["band"].to_numpy()
    was_open = band >= 0
    is_open = rows["next_open"].to_numpy() == 1
    always = np.ones(len(band), dtype=bool)
    # For each term: the rows in which it is not 0, and the plain terms whose sum it is there.
    terms = {
        "one": (always, ["one"]),
        **{name: (was_open, [name]) for name in ("case", "root", "paid", "last", "moved", "fresh")},
        "next_open": (is_open, ["one"]),
        "next_case": (is_open, ["case", "change"]),
        "next_root": (is_open, ["next_root"]),
        "next_paid": (is_open, ["paid", "payment"]),
        "next_last": (is_open, ["payment"]),
        "next_moved": (is_open, ["change"]),
        "next_fresh": (is_open & (band == NEW), ["fresh"]),
        "payment": (always, ["payment"]),
    }
    plain = {}
    for name, (a, b) in PLAIN_PRODUCTS.items():
        plain[a, b] = plain[b, a] = rows[name].to_numpy()
    columns = {name: rows[name] for name in ("level", "origin", "age", "band", *LOG_SUMS)}
    for name, (a, b) in PRODUCTS.items():
        (where_a, of_a), (where_b, of_b) = terms[a], terms[b]
        total = sum(plain[one, other] for one in of_a for other in of_b)
        columns[name] = np.where(where_a & where_b, total, 0.0)
    return pa.table({name: columns[name] for name in STEPS.names}, schema=STEPS)
