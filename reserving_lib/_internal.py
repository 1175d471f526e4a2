"""What the pipeline shares with the library beyond its public names. Users may not rest on it."""

# ruff: noqa: F401
from reserving_lib._base.errors import money, some
from reserving_lib._booking.fitted import fits_table
from reserving_lib._development.judgement import Judgement, in_force_on
from reserving_lib._movements.company import CompanyTotal, Translation, company_total, joined
from reserving_lib._movements.totals import NO_TOTALS, TABLES_OF_TOTALS, sum_if_known, totals_by
from reserving_lib._results.diagnostics import recorded_link_ratios
from reserving_lib._terms.parts import REST, Part
from reserving_lib._terms.portfolio import MOST_SEGMENT_COLUMNS, Comparison, Grain, Hold, Portfolio
from reserving_lib._terms.terms import Company, Terms
from reserving_lib._terms.treaties import Treaty, labels
from reserving_lib._triangles.calendar import month_before, month_end, month_number, month_start
