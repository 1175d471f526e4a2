"""The file plus the entries that are in force in a month."""

from collections.abc import Sequence
from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._judgement.changes import Settings, applied
from reserving_jobs._judgement.entries import END, SETTINGS, Entry
from reserving_lib import ReservingError


def in_force(entries: Sequence[Entry], day: date) -> list[Entry]:
    """Each overrides those before it: by month, and within a month as they were proposed."""
    begun = [entry for entry in entries if entry.is_accepted and entry.valuation_date <= day]
    ended = {entry.subject for entry in begun if entry.kind == END}
    holding = [entry for entry in begun if entry.kind == SETTINGS and entry.id not in ended]
    return sorted(holding, key=lambda entry: entry.valuation_date)


def waiting(entries: Sequence[Entry], day: date) -> list[Entry]:
    """Those that would hold in this month, if they were approved."""
    return [entry for entry in entries if entry.is_waiting and entry.valuation_date <= day]


def settings_on(config: Config, entries: Sequence[Entry], day: date) -> dict[str, Settings]:
    """Each portfolio's table as TOML would read it, if the entries in force were in the file."""
    return _settings(config, in_force(entries, day))


def judged(config: Config, entries: Sequence[Entry], day: date) -> Config:
    """The configuration under which this month is closed."""
    return with_entries(config, in_force(entries, day))


def with_entries(config: Config, holding: Sequence[Entry]) -> Config:
    """The file with exactly these entries. An error names the one that does not fit."""
    try:
        return _with(config, holding)
    except ReservingError as error:
        # One entry may need a later one, so the culprit follows the longest start that fits.
        culprit = holding[_longest_fitting(config, holding)]
        raise ReservingError(
            f"entry {culprit} does not fit {config.path.name}: {error}. Change the file back, or "
            f"end the entry with `reserving judgement withdraw {culprit.id}`"
        ) from error


def _longest_fitting(config: Config, holding: Sequence[Entry]) -> int:
    for count in range(len(holding) - 1, 0, -1):
        try:
            _with(config, holding[:count])
        except ReservingError:
            continue
        return count
    return 0


def _with(config: Config, holding: Sequence[Entry]) -> Config:
    if not holding:
        return config
    settings = _settings(config, holding)
    named = {entry.portfolio for entry in holding}
    return config.with_settings({name: each for name, each in settings.items() if name in named})


def _settings(config: Config, holding: Sequence[Entry]) -> dict[str, Settings]:
    settings = dict(config.written["portfolios"])
    for entry in holding:
        if entry.portfolio not in settings:
            raise ReservingError.unknown("portfolio", entry.portfolio, settings)
        settings[entry.portfolio] = applied(settings[entry.portfolio], entry.changes)
    return settings
