"""The whole liability, on the workbook's first sheet."""

from dataclasses import replace

from reserving_jobs._report.formats import heading
from reserving_jobs._report.pack import liability, signing
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_jobs._report.pack.liability import Listing
from reserving_jobs._report.workbook.layout import Block, Cell, Column, amount_kind, table


def leading(pack: Pack) -> list[Block]:
    listings = [liability.company_by_item(pack, total) for total in pack.company]
    listings.insert(0, signing.restatement(pack))
    return [_block(listing) for listing in listings if listing]


def details(pack: Pack) -> list[Block]:
    listings: list[Listing | None] = [
        each for total in pack.company for each in liability.company_details(pack, total)
    ]
    listings.append(liability.reasons(pack, pack.portfolios))
    for name in pack.portfolios if len(pack.portfolios) > 1 else ():
        if liability.has_items(pack, [name]):
            currency = pack.run(name)["currency"]
            title = f"The liability of {name}" + (f", in {currency}" if currency else "")
            listings.append(replace(liability.portfolio_by_item(pack, name), title=title))
    return [_block(listing) for listing in listings if listing]


def _block(listing: Listing) -> Block:
    kind = amount_kind(row.get(name) for row in listing.rows for name in listing.amounts)

    def cells(row: Row) -> Row:
        look = "total" if row.get("is_total") else "plain"
        found = row | {"look": look}
        for name in listing.amounts:
            is_signed = liability.is_change(row, name) and kind == "amount"
            value = "unknown" if row.get(name, 0.0) is None else row.get(name)
            found[name] = Cell(value, "change" if is_signed else kind, look)
        if "reason" in row:
            found["reason"] = Cell(row["reason"], runs_on=True)
        return found

    kinds = dict.fromkeys(listing.texts, "text") | dict.fromkeys(listing.amounts, "amount")
    columns = [
        Column(name, listing.headings.get(name, heading(name)), kind)
        for name, kind in (kinds | {"reason": "text"}).items()
    ]
    head, *body = table(columns, [cells(row) for row in listing.rows])
    if "reason" in listing.headings:
        head = [*head[:-1], Cell(listing.headings["reason"], look="heading", runs_on=True)]
    return Block(listing.title, [head, *body], listing.remark)
