"""What the pipeline shares with the library beyond its public names. Users may not rest on it."""

# ruff: noqa: F401
from reserving_lib._terms.terms import Company
from reserving_lib._terms.portfolio import Comparison
from reserving_lib._terms.portfolio import Grain
from reserving_lib._terms.portfolio import Hold
from reserving_lib._terms.portfolio import MOST_SEGMENT_COLUMNS
from reserving_lib._terms.parts import Part
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.parts import REST
from reserving_lib._terms.terms import Terms
from reserving_lib._terms.treaties import Treaty
from reserving_lib._booking.fitted import fits_table
from reserving_lib._terms.treaties import labels
from reserving_lib._base.errors import money
from reserving_lib._triangles.calendar import month_before
from reserving_lib._triangles.calendar import month_end
from reserving_lib._triangles.calendar import month_number
from reserving_lib._triangles.calendar import month_start
from reserving_lib._base.errors import some
