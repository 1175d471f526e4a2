"""The currency that a column's name stands for."""

from datetime import date

from reserving_lib._files.sheet import key

# EIOPA's names of the countries and areas that issue a currency.
_ISSUERS = {
    "euro": "EUR", "bulgaria": "BGN", "croatia": "HRK", "czechrepublic": "CZK", "czechia": "CZK",
    "denmark": "DKK", "hungary": "HUF", "iceland": "ISK", "norway": "NOK", "poland": "PLN",
    "romania": "RON", "russia": "RUB", "sweden": "SEK", "switzerland": "CHF",
    "unitedkingdom": "GBP", "australia": "AUD", "brazil": "BRL", "canada": "CAD", "chile": "CLP",
    "china": "CNY", "colombia": "COP", "hongkong": "HKD", "india": "INR", "japan": "JPY",
    "malaysia": "MYR", "mexico": "MXN", "newzealand": "NZD", "singapore": "SGD",
    "southafrica": "ZAR", "southkorea": "KRW", "taiwan": "TWD", "thailand": "THB",
    "turkey": "TRY", "türkiye": "TRY", "unitedstates": "USD",
}  # fmt: skip
_EURO_COUNTRIES = (
    "austria", "belgium", "cyprus", "estonia", "finland", "france", "germany", "greece", "ireland",
    "italy", "latvia", "lithuania", "luxembourg", "malta", "netherlands", "portugal", "slovakia",
    "slovenia", "spain",
)  # fmt: skip
_USERS = {**dict.fromkeys(_EURO_COUNTRIES, "EUR"), "liechtenstein": "CHF"}
_JOINED_THE_EURO = {"croatia": date(2023, 1, 1), "bulgaria": date(2026, 1, 1)}


def issued_by(name: str, day: date | None) -> str | None:
    """The currency, if the name is its code or its issuer's. Germany issues none."""
    if name.upper() in _ISSUERS.values():
        return name.upper()
    return None if _has_joined(name, day) else _ISSUERS.get(key(name))


def used_in(name: str, day: date | None) -> str | None:
    return "EUR" if _has_joined(name, day) else issued_by(name, day) or _USERS.get(key(name))


def _has_joined(name: str, day: date | None) -> bool:
    return day is not None and day >= _JOINED_THE_EURO.get(key(name), date.max)
