"""The product held against the oracle."""

from dataclasses import dataclass, replace
from functools import cache

from tests.oracle import beside, item_steps, outside, product, recoveries, shocks, unreported
from tests.oracle.aggregates import without_experience
from tests.oracle.cases import Case
from tests.oracle.plan import Plan
from tests.oracle.truth import Figures, true_figures

NET = ("ceded", "net", "net_cashflows", "net_present_value", "net_steps", *recoveries.MEASURES)
NET += shocks.NET
EVERY = (*product.PUBLISHED, *beside.MEASURES, *item_steps.MEASURES, *shocks.MEASURES)
EVERY += unreported.MEASURES
# A warning excuses these measures on its line, or on all, since it states the amount in doubt.
SIZES_THE_DOUBT = {
    "ibnr_split_unseen": unreported.MEASURES,
    "ibnr_split_event": unreported.MEASURES,
    "ibnr_split_adjustment": unreported.MEASURES,
    "migration_net": NET,
    "migration_parts": EVERY,
    "booked_late_after_triangles": EVERY,
    "aggregate_terms_unseen": NET,
    "aggregate_error_large": NET,
}

TOLERANCE = 0.01
# A month's step is only about a tenth of the reserve.
STEP_TOLERANCE = 0.005


@dataclass(frozen=True)
class Row:
    measure: str
    line: str
    detail: object
    true: float
    published: float
    reserve: float  # the true one, of which the tolerance is a share
    warned: bool

    @property
    def error(self) -> float:
        return (self.published - self.true) / self.reserve

    @property
    def agrees(self) -> bool:
        tolerance = STEP_TOLERANCE if self.measure.endswith("steps") else TOLERANCE
        return abs(self.error) <= tolerance or self.warned

    def __str__(self) -> str:
        verdict = "warned" if self.warned else "" if self.agrees else "DISAGREES"
        return (
            f"{self.measure:18}{self.line:7}{self.detail!s:22}{self.true:>14,.0f}"
            f"{self.published:>14,.0f}{self.error:>+9.2%}  {verdict}"
        )


@cache
def compare(case: Case) -> list[Row]:
    plan = case.plan()
    closed = product.close(plan)
    published = product.published_figures(closed)
    if recoveries.applies(case.features, plan.book):
        published |= recoveries.published_recoveries(closed)
    published |= shocks.published_figures(closed, plan.book)
    return rows_of(plan, published, product.warnings(closed))


def disagreements(case: Case) -> list[Row]:
    return [row for row in compare(case) if not row.agrees]


def rows_of(plan: Plan, published: Figures, warnings: set[tuple[str | None, str]]) -> list[Row]:
    own = [claim for claim in plan.book.claims if claim.line in plan.lines]
    truth = true_figures(replace(plan.book, claims=own), plan.month)
    without_experience(plan, truth)
    truth |= beside.true_figures(truth) | item_steps.true_figures(truth)
    measures = [*_measures(plan), *beside.MEASURES, *item_steps.MEASURES]
    if "items" in published:
        truth |= outside.true_figures(plan) | item_steps.true_item_steps(plan)
        measures += [*outside.MEASURES, "item_steps"]
    if "pure_ibnr" in published:
        truth |= unreported.true_figures(plan)
        measures += unreported.MEASURES
    if "recoverables" in published:
        truth |= recoveries.true_recoveries(replace(plan.book, claims=own), plan.month)
        measures += recoveries.MEASURES
    if "shock_gross" in published:
        truth |= shocks.true_figures(replace(plan.book, claims=own), plan.month, truth)
        measures += shocks.MEASURES if plan.book.treaties else shocks.GROSS
    rows = []
    for measure in measures:
        # A part, a period or a step without a row is 0. A line without any row is unknown.
        lines = {line for line, _ in published[measure]}
        for key in truth[measure] | published[measure]:
            line, detail = key
            amount = published[measure].get(key, 0.0 if line in lines else float("nan"))
            # The net steps include the gross ones, and so have their scale.
            scale = "net" if measure in NET and measure != "net_steps" else "gross"
            warned = any(
                warnings & {(line, code), (None, code)} and measure in measures
                for code, measures in SIZES_THE_DOUBT.items()
            )
            true = truth[measure].get(key, 0.0)
            size = truth[scale][line, ""]
            if measure in shocks.MEASURES:
                size = shocks.SCALE * truth["shock_gross"][line, ""]
            rows.append(Row(measure, line, detail, true, amount, size, warned))
    return rows


def _measures(plan: Plan) -> list[str]:
    """Those that do not merely repeat a gross figure."""
    applies = dict.fromkeys(NET, bool(plan.book.treaties))
    applies["parts"] = "parts" in plan.settings
    applies["segments"] = "allocate_by" in plan.settings
    return [measure for measure in product.PUBLISHED if applies.get(measure, True)]
