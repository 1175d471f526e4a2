"""The whole liability, on the first page and in a portfolio's section."""

from dataclasses import replace

from reserving_jobs._report.formats import Markup, Numeral, amount
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack import liability, signing
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_jobs._report.pack.liability import Listing

_FIRST_REASONS = 10
# In a table with an amount of this size, not even the small ones have decimals.
_WITHOUT_CENTS = 1000


def restatement(pack: Pack) -> Markup | None:
    listing = signing.restatement(pack)
    return _figure(listing) if listing else None


def leading(pack: Pack) -> list[Markup]:
    listings = (liability.company_by_item(pack, total) for total in pack.company)
    return [_figure(listing) for listing in listings if listing]


def details(pack: Pack) -> list[Markup]:
    listings = [each for total in pack.company for each in liability.company_details(pack, total)]
    if reasons := liability.reasons(pack, pack.portfolios):
        more = len(reasons.rows) - _FIRST_REASONS
        remark = f"The portfolios' sections have these, and {more:,} more." if more > 0 else None
        listings.append(replace(reasons, rows=reasons.rows[:_FIRST_REASONS], remark=remark))
    return [_figure(listing) for listing in listings]


def of_portfolio(pack: Pack, name: str) -> list[Markup | None]:
    listings: list[Listing | None] = []
    if liability.has_items(pack, [name]):
        listings += [liability.portfolio_by_item(pack, name)]
        listings += [*liability.portfolio_movements(pack, name), liability.reasons(pack, [name])]
        listings.append(liability.by_reinsurer(pack, {name: 1.0}, None))
    return [_figure(listing) for listing in listings if listing]


def _figure(listing: Listing) -> Markup:
    sizes = (abs(row.get(name) or 0.0) for row in listing.rows for name in listing.amounts)
    decimals = 0 if max(sizes) >= _WITHOUT_CENTS else 2

    def written(row: Row, name: str) -> Numeral:
        if name not in row:
            return Numeral("")
        if row[name] is None:
            return Numeral("unknown")
        return Numeral(amount(row[name], signed=liability.is_change(row, name), decimals=decimals))

    rows = [
        row
        | {name: written(row, name) for name in listing.amounts}
        | {"style": "total" if row.get("is_total") else None}
        for row in listing.rows
    ]
    shown = table(rows, (*listing.texts, *listing.amounts, "reason"), headings=listing.headings)
    return figure(listing.title, shown, remark=listing.remark, wide=True)
