"""What the pipeline shares with the library beyond its public names. Users may not rest on it."""

# ruff: noqa: F401
from reserving_lib._base.errors import money, some
from reserving_lib._base.types import HALF_A_CENT
from reserving_lib._base.version import VERSION
from reserving_lib._booking.correlations import check_correlations
from reserving_lib._booking.fitted import fits_table
from reserving_lib._booking.inheritance import inheriting
from reserving_lib._development.judgement import Judgement, in_force_on
from reserving_lib._files.companion import AMOUNTS, Companion, CompanionKind
from reserving_lib._files.exchange_rates import read_quotes
from reserving_lib._files.layout import ONLY_LINE
from reserving_lib._files.read import read_companion
from reserving_lib._ledger.arrival import (
    MONTHS_OF_HISTORY,
    MONTHS_OF_REPEATS,
    Arrivals,
    doubled,
    shortfall,
)
from reserving_lib._ledger.claim_readings import ClaimReading, claim_features, claim_readings
from reserving_lib._ledger.claim_steps import PLAIN_PRODUCTS
from reserving_lib._ledger.counts import CLOSED_DATE_FAULT, count_totals, counts_by_case_reserves
from reserving_lib._ledger.currencies import Conversion
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import MILLS
from reserving_lib._ledger.exchange_rates import ExchangeRates, Quotation, Quote, closing_prices
from reserving_lib._ledger.exposure import MEASURES, ExposureRows
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.late import MOST_MONTHS_LATE
from reserving_lib._ledger.ledger import Checked, Ledger, Sources
from reserving_lib._ledger.needs import Needs
from reserving_lib._ledger.old_reserves import old_reserves
from reserving_lib._ledger.size import oldest_allowed, too_large
from reserving_lib._measures.discounting import Discounting
from reserving_lib._measures.spot_rates import Yields
from reserving_lib._methods.claims.ultimates import place_of, stated
from reserving_lib._methods.runoff.moments import (
    BAND_RATIO,
    CLOSED,
    LEVEL_SEPARATOR,
    LOG_SUMS,
    NEW,
    STATE,
)
from reserving_lib._methods.table import declared
from reserving_lib._movements.after_lock import AFTER_LOCK, Unshown
from reserving_lib._movements.company import CompanyTotal, Translation, company_total, joined
from reserving_lib._movements.company_scenarios import company_scenarios
from reserving_lib._movements.comparing import SPANS, compare, of_former_portfolio, of_new_portfolio
from reserving_lib._movements.month import Month
from reserving_lib._movements.revaluing import Revaluation, revaluation
from reserving_lib._movements.takeover import Takeover
from reserving_lib._movements.totals import NO_TOTALS, TABLES_OF_TOTALS, sum_if_known, totals_by
from reserving_lib._movements.upgrade import Upgrade, upgrade
from reserving_lib._portfolio.allocation.keys import SEGMENT_COLUMNS
from reserving_lib._portfolio.fitting import Fitted, apply_to_part, fit_triangles, refit
from reserving_lib._portfolio.reinsurance.tables import net_fit_of
from reserving_lib._portfolio.scenarios.tables import CHANGES, change_rows
from reserving_lib._portfolio.tables.assembly import fit_tables
from reserving_lib._portfolio.valuation import Valuation, value
from reserving_lib._portfolio.verdicts import (
    ROWS_SHOWN,
    as_relied_on,
    findings,
    listed,
    place_in_words,
    verdict,
)
from reserving_lib._results.diagnostics import recorded_link_ratios
from reserving_lib._results.result import factors_alone
from reserving_lib._terms.holds import Hold, hold_in_force, last_hold_begun
from reserving_lib._terms.parts import REST
from reserving_lib._terms.portfolio import Comparison, Grain, Portfolio
from reserving_lib._terms.reinsurers import Reinsurer, reinsurers_used
from reserving_lib._terms.scenarios import Scenario, Surroundings
from reserving_lib._terms.stored import SETTINGS_VERSION, StoredSettings, as_json
from reserving_lib._terms.terms import Company, Terms
from reserving_lib._terms.treaties import Treaty, labels
from reserving_lib._triangles.calendar import (
    month_before,
    month_end,
    month_number,
    month_numbers,
    month_start,
)
from reserving_lib._triangles.triangle import provenance
