"""The row of the view `company`, from valuations in memory."""

from reserving_jobs._tables import BY_NAME, conform
from reserving_lib._movements.company import company_total


def company_of(*valued):
    """Of these portfolios on one date, in one currency."""
    by_name = {each.valuation.terms.name: each.valuation for each in valued}
    assert not any(each.failure for each in valued)

    def rows_of(table):
        return [
            row
            for name, each in by_name.items()
            if table in each.tables
            for row in conform(BY_NAME[table], each.tables[table], {"portfolio": name}).to_pylist()
        ]

    in_total = {name: each.terms.portfolio.in_total for name, each in by_name.items()}
    currencies = {n: each.ledger.checked[each.day, n].currency for n, each in by_name.items()}
    company = valued[0].valuation.terms.company
    (total,) = company_total(company, in_total, currencies, rows_of).totals
    return total
