"""Which given cases a source draws on, so that no method is tested on what it learned from."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple


class Part(NamedTuple):
    """A stretch of one given case, from one share of its users or frames to another. JSON keeps a list."""

    digest: str
    first: float = 0.0
    end: float = 1.0


def parts_of(source: Any, *splits: str) -> list[Part]:
    """What these splits take of given cases, whatever settings change them. Fresh draws take nothing."""
    if hasattr(source, "parts"):
        return list(dict.fromkeys(part for split in splits for part in source.parts(split)))
    inner = getattr(source, "built", getattr(source, "inner", None))
    return [] if inner is None else parts_of(inner, *splits)


def overlap(seen: Iterable[Sequence[Any]], tested: Iterable[Sequence[Any]]) -> bool:
    """Whether two lists of parts share anything."""
    stretches: dict[str, list[tuple[float, float]]] = {}
    for digest, first, end in seen:
        stretches.setdefault(digest, []).append((first, end))
    return any(
        max(first, other_first) < min(end, other_end)
        for digest, first, end in tested
        for other_first, other_end in stretches.get(digest, ())
    )


def are_apart(source: Any, split: str, other: str) -> bool:
    """Whether two splits of a source share no case."""
    shares = overlap(parts_of(source, split), parts_of(source, other))
    return not shares and bool(parts_of(source, split) or getattr(source, "held_out", True))
