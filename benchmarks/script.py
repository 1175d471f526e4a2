"""What a user would write in place of a close: a GROUP BY, and the package chainladder's Mack.

It takes a DuckDB file or a PostgreSQL URL, and prints the total reserve.
"""

import sys
import warnings

import chainladder as cl

# These lines book late as a rule, so a close too develops them by the day of booking.
QUERY = """
SELECT line, date_trunc('year', accident_date::timestamp) AS origin,
    date_trunc('year', booked_date::timestamp) AS paid, sum(amount)::float8 AS amount
FROM claim_payments GROUP BY 1, 2, 3
"""

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1].startswith("postgresql"):
        import adbc_driver_postgresql.dbapi as adbc

        with adbc.connect(sys.argv[1]) as server, server.cursor() as cursor:
            cursor.execute(QUERY)
            sums = cursor.fetch_df()
    else:
        import duckdb

        database = duckdb.connect(sys.argv[1], read_only=True)
        database.execute("SET enable_progress_bar = false")
        sums = database.sql(QUERY).df()
    triangle = cl.Triangle(  # type: ignore[abstract]
        sums, origin="origin", development="paid", index="line", columns="amount", cumulative=False
    )
    mack = cl.MackChainladder().fit(triangle.incr_to_cum())
    mack.total_mack_std_err_.to_numpy()
    print(mack.ibnr_.sum().sum())
