"""Lists and counts in a sentence."""

from collections.abc import Iterable


def listed(items: Iterable[str], most: int | None = None) -> str:
    every = list(items)
    if most and len(every) > most:
        every[most:] = [f"{len(every) - most:,} more"]
    return " and ".join(filter(None, [", ".join(every[:-1]), *every[-1:]]))


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or f'{one}s'}"
