"""The account of a sample: who was read, who was dropped and why, and what looked odd."""

from collections.abc import Mapping
from dataclasses import dataclass

from gmmcovearn_cli.data.people import Tally
from gmmcovearn_cli.messages import Note

# Kinds of tally key. The detail of a drop is its reason, in words that users will read.
PEOPLE_READ = ("people read", "")
PEOPLE_DROPPED = "people dropped"
VALUES_DROPPED = "values dropped"


@dataclass(frozen=True)
class Sample:
    """`dropped` counts people by reason; `values_dropped` counts single person-years."""

    read: int
    dropped: Mapping[str, int]
    values_dropped: Mapping[str, int]

    @property
    def used(self) -> int:
        return self.read - sum(self.dropped.values())


def sample_of(tally: Tally) -> Sample:
    return Sample(
        tally[PEOPLE_READ], _details(tally, PEOPLE_DROPPED), _details(tally, VALUES_DROPPED)
    )


def sample_notes(tally: Tally) -> list[Note]:
    """Notes that only a whole pass can justify."""
    return []


def _details(tally: Tally, kind: str) -> dict[str, int]:
    return {detail: int(n) for (key, detail), n in sorted(tally.items()) if key == kind and n}
