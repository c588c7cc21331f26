"""How large a table may be."""

from dc_gym.errors import InputError

MOST = {
    "bytes": 2**28,
    "lines": 5_000_000,
    "columns": 50_000,
    "values": 25_000_000,
    "characters in a row": 2**20,
    "sheets": 100,
}


def check(name: object, what: str, count: int) -> None:
    """Refuse a table that has too many of `what`, packed or unpacked."""
    if count > MOST[what]:
        limit = f"{MOST[what] / 2**20:g} MiB" if what == "bytes" else f"{MOST[what]:,} {what}"
        raise InputError(f"{name} holds more than the limit of {limit}. Keep fewer rows or columns")
