"""From the table of sums to every cell of every line's triangle, on each date of a run."""

from reserving_jobs._aggregation.query.dialects import Sql, sql
from reserving_jobs._storage.folder import FORMAT_VERSION

# Diagonals count back from the valuation date, and what is booked ahead falls on the last one.
# Each cell with amounts then also yields the empty cells up to the next, which fills the grid.
# Months are month numbers. The steps are:
#   allowed  keeps the portfolios whose triangles are within the limits of size
#   placed   gives each sum the month in which its origin `starts`, and that in which its age `ends`
#   cells    adds up the sums of each cell
#   linked   accumulates them along the origin, and finds the next cell that has amounts
#   origins  adds the origins without amounts, up to the next that has some
#   filled   adds the ages without amounts in the same way
#   flagged  marks the cell that holds the amounts (`here`), and those from it on (`since`)
_CELLS = """
WITH too_large AS (
    SELECT DISTINCT portfolio, valuation FROM sums JOIN grids ON sums.line = grids.line
    WHERE fault IS NULL AND visible_month <= valuation AND origin_month < oldest
), allowed AS (
    SELECT grids.* FROM grids LEFT JOIN too_large
        ON grids.portfolio = too_large.portfolio AND grids.valuation = too_large.valuation
    WHERE too_large.portfolio IS NULL
), placed AS (
    SELECT sums.line, CASE WHEN by_currency = 1 THEN currency END AS currency,
        valuation, origin_months AS width, development_months AS step,
        origin_month - (origin_month + 12 - anchor) % origin_months AS starts,
        valuation - months_ago + months_ago % development_months AS ends,
        paid_cents, payments, case_cents, paid_mills, case_mills,
        claims, paid_claims, closed_claims, reported_claims, open_claims,
        CASE WHEN origin_month = valuation THEN paid_cents ELSE 0 END AS new_cents
    FROM sums JOIN allowed ON sums.line = allowed.line
    WHERE fault IS NULL AND visible_month <= valuation
), cells AS (
    SELECT /*+ REPARTITION(line) */ line, currency, valuation, width, step, starts, ends,
        SUM(paid_cents) AS cents, SUM(payments) AS payments, SUM(new_cents) AS new_cents,
        SUM(paid_mills) AS mills, SUM(case_mills) AS case_mills,
        SUM(case_cents) AS case_change, SUM(claims) AS claims, SUM(paid_claims) AS first_paid,
        SUM(closed_claims) AS closed, SUM(reported_claims) AS reported, SUM(open_claims) AS opened
    FROM placed GROUP BY line, currency, valuation, width, step, starts, ends
), linked AS (
    SELECT *, SUM(cents) OVER origin AS paid_so_far, SUM(case_change) OVER origin AS outstanding,
        SUM(mills) OVER origin AS mills_so_far, SUM(case_mills) OVER origin AS outstanding_mills,
        SUM(first_paid) OVER origin AS first_paid_so_far, SUM(closed) OVER origin AS closed_so_far,
        SUM(reported) OVER origin AS reported_so_far, SUM(opened) OVER origin AS still_open,
        SUM(claims) OVER origin AS claims_so_far, LAG(ends) OVER origin IS NULL AS opens,
        LEAD(ends) OVER origin AS next_end, LEAD(starts) OVER triangle AS next_start
    FROM cells
    WINDOW origin AS (PARTITION BY line, currency, valuation, starts ORDER BY ends),
        triangle AS (PARTITION BY line, currency, valuation ORDER BY starts, ends)
), origins AS (
    SELECT *, EXPLODE(SEQUENCE(
        starts,
        CASE WHEN next_start = starts THEN starts ELSE COALESCE(next_start - 1, valuation) END,
        width
    )) AS origin
    FROM linked
), filled AS (
    SELECT *, EXPLODE(SEQUENCE(
        CASE WHEN origin = starts AND NOT opens THEN ends
            ELSE origin + (valuation - origin) % step END,
        COALESCE(next_end - step, valuation),
        step
    )) AS month_ended
    FROM origins
), flagged AS (
    SELECT *, CASE WHEN origin = starts AND month_ended = ends THEN 1 ELSE 0 END AS here,
        CASE WHEN origin = starts AND month_ended >= ends THEN 1 ELSE 0 END AS since
    FROM filled
)
SELECT line, LAST_DAY(MAKE_DATE(valuation DIV 12, valuation % 12 + 1, 1)) AS valuation_date,
    MAKE_DATE(origin DIV 12, origin % 12 + 1, 1) AS origin_start,
    CAST(month_ended - origin + 1 AS BIGINT) AS age,
    CAST(here * cents AS BIGINT) AS incremental_cents,
    CAST(since * paid_so_far AS BIGINT) AS cumulative_cents,
    CAST(here * payments AS BIGINT) AS payments,
    CAST(here * new_cents AS BIGINT) AS new_accident_cents,
    CAST(since * outstanding AS BIGINT) AS case_cents,
    CAST(since * claims_so_far AS BIGINT) AS claims,
    CAST(since * first_paid_so_far AS BIGINT) AS paid_claims,
    CAST(since * closed_so_far AS BIGINT) AS closed_claims,
    CAST(since * reported_so_far AS BIGINT) AS reported_claims,
    CAST(since * still_open AS BIGINT) AS open_claims,
    CAST(since * mills_so_far AS BIGINT) AS cumulative_mills,
    CAST(since * outstanding_mills AS BIGINT) AS case_mills,
    currency, CAST(:version AS INT) AS format_version
FROM flagged
""".replace(
    "months_ago", "(CASE WHEN paid_month < valuation THEN valuation - paid_month ELSE 0 END)"
)


def cells() -> Sql:
    """The query for the cells. It reads the tables `sums` and `grids`."""
    return sql(_CELLS, version=FORMAT_VERSION)
