"""Gives the runs of formats 1 and 2 their rows of `liabilities`, from the figures they stored."""

from collections.abc import Iterator


def earlier_liabilities(schema: str, run_key: str) -> Iterator[str]:
    place = f"{run_key}, line, origin"
    insert = f"INSERT INTO {schema}.liabilities_history"
    columns = f"{place}, method, item, kind, gross, ceded, net"

    def joined(table: str, name: str, column: str) -> str:
        return (
            f"LEFT JOIN (SELECT {place}, {column} FROM {schema}.{table}_history "
            f"WHERE level = 'origin') {name} USING ({place})"
        )

    # A run without rows of net_reserves cedes nothing.
    ceded = "CASE WHEN cedes THEN n.ceded_reserve ELSE 0 END"
    net_value = "CASE WHEN cedes THEN nd.discounted_reserve ELSE d.discounted_reserve END"
    yield f"""
        {insert} ({columns}, gross_discounted, ceded_discounted, net_discounted, se, cdr_se, note)
        SELECT {place}, r.method, 'claims', 'claims', r.reserve, {ceded}, r.reserve - {ceded},
            d.discounted_reserve, d.discounted_reserve - {net_value}, {net_value}, m.se, c.cdr_se,
            NULLIF(concat_ws('; ', r.note, n.note), '')
        FROM {schema}.reserves_history r
        LEFT JOIN (
            SELECT {place}, ceded_reserve, note, true AS cedes FROM {schema}.net_reserves_history
        ) n USING ({place})
        {joined("discounted", "d", "discounted_reserve")}
        {joined("net_discounted", "nd", "discounted_reserve")}
        {joined("msep", "m", "se")}
        {joined("cdr", "c", "cdr_se")}
    """
    yield f"""
        {insert} ({columns}, note)
        SELECT {place}, method, 'handling_costs', 'handling_costs', ulae_reserve, 0, ulae_reserve,
            'no present value: the run is of an earlier format, which gave these costs no timing'
        FROM {schema}.ulae_history
    """
