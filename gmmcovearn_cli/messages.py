"""What we tell users: errors that stop a run, and notes that travel with its result."""

from collections.abc import Iterable
from dataclasses import dataclass


class InputError(ValueError):
    """Bad data or a bad option. The message names the cause and the remedy."""


@dataclass(frozen=True)
class Note:
    """Something to know about a result. Scripts rely on `code`, so a code never changes."""

    code: str
    message: str


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, and count those past `most` instead of showing them."""
    texts = [str(item) for item in items]
    if len(texts) <= most + 1:
        return ", ".join(texts)
    return f"{', '.join(texts[:most])} and {len(texts) - most} more"


def counted(number: int, singular: str, plural: str | None = None) -> str:
    """'1 person', '1,200 people'."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def near_names(name: str, candidates: Iterable[str]) -> str:
    """A sentence that offers the names closest to a mistyped one, or else lists them."""
    import difflib

    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=4, cutoff=0.6)
    if close:
        return f"Did you mean {', '.join(by_folded[match] for match in close)}?"
    return f"Choose from: {listing(by_folded.values())}."
