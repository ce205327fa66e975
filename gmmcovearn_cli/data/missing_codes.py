"""Noticing values such as -9 and 999999, which surveys write for a missing answer.

A code is suspect when the file labels it as missing, when it lies well outside all the other
values, or when far more people have it than have the amounts around it. Each block adds what it
sees to its tally, and the verdict waits for the whole panel.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import field
from functools import cache

import numpy as np

from gmmcovearn_cli.arrays import Floats
from gmmcovearn_cli.data.people import Label, Tally
from gmmcovearn_cli.messages import InputError, Note, counted, listing
from gmmcovearn_cli.records import record
from gmmcovearn_cli.windows import quoted

# The kind of every tally key made here. Its detail is a name, a use, a finding and a value.
_KIND = "possible missing code"
# A run of nines is compared with the amounts this near to it.
_WINDOW = 50

# Left uncompiled, since most files have no labels and should not wait for it.
_MEANS_MISSING = (
    r"(?<!not )(?<!non-)(?<!no )\b(?:missing|refused|refusal|inap|inapplicable|unknown|dk|niu"
    r"|n\.?i\.u|n/a|(?:item |unit )?non-?response|implausible|(?:in)?valid skip|non-?interview"
    r"|(?:don.?t|do not|does not|doesn.?t) (?:know|apply)|no (?:answer|response|information|data)"
    r"|not (?:applicable|asked|answered|ascertained|available|known|reported|stated|valid"
    r"|in universe|included in)|keine angabe|trifft nicht zu|wei(?:ß|ss) nicht|verweigert"
    r"|nicht valide|unplausib\w+|fehlend|ne sait pas|refus|sans objet|non.réponse|manquante?"
    r"|no (?:sabe|contesta|aplica|consta)|non (?:sa|risponde)|weet niet|onbekend)\b"
    r"|^\W*(?:-?\d+\W+)?(?:na|n\.a|proxy|refuse)\W*$"
)


@cache
def usual_codes() -> dict[float, str]:
    """Each value that surveys use as a code, and how to type it."""
    runs = ["9" * length + last for length in range(1, 12) for last in "987"]
    runs += ["9" * length + "6" for length in range(3, 12)]
    runs += [digit * length for digit in "78" for length in range(3, 10)]
    runs += [
        f"{'9' * whole}.{'9' * decimals}{last}"
        for whole in range(1, 11)
        for decimals in range(whole == 1, 4)
        for last in "987"
    ]
    texts = [*runs, *(f"-{run}" for run in runs), "-66", "-77", "-88"]
    texts += [str(-small) for small in (*range(1, 12), 20, 21)]
    # Stata's float, of seven digits, holds 9999.99 as 9999.990234 and 99999999 as 100000000.
    rounded = np.array(texts, np.float64).astype(np.float32).tolist()
    codes = {x: text for x, text in zip(rounded, texts, strict=True) if not x.is_integer()}
    codes |= {10.0**power: str(10**power) for power in (8, 9, 10)}
    return codes | {float(text): text for text in texts}


def means_missing(label: str) -> bool:
    """Whether a value label says that there is no answer."""
    return re.search(_MEANS_MISSING, label.lower()) is not None


def labelled_missing(labels: Mapping[Label, str]) -> dict[Label, str]:
    """Those of a column's value labels that say that there is no answer."""
    return {code: text for code, text in labels.items() if means_missing(text)}


@record
class Watch:
    """Looks at one variable's values, and adds what it finds to a tally."""

    tally: Tally
    name: str
    # How the note introduces it, if it is not the earnings: "which --if uses".
    use: str = ""

    def amounts(self, values: Floats) -> None:
        """For quantities. On logs, this costs only a minimum and a maximum."""
        low, high = self.categories(values)
        self._add("amount")
        for power in range(4, 11):
            for round_number in (10**power, -(10**power)):
                if low < round_number + _WINDOW and high > round_number - _WINDOW:
                    self._count_near(round_number, values)

    def categories(self, values: Floats) -> tuple[float, float]:
        """For codes of groups, any of which may be common. Gives the range of the values."""
        codes = usual_codes()
        low, high = edges = _edges(values)
        if np.isinf(edges).any():
            raise InputError(f"{self.name} has an infinite value. Make it missing, or correct it.")
        if low == 0 or (low < 0 and low in codes):
            self._add("zero", count=np.count_nonzero(values == 0))
        if low in codes or high in codes:
            values = values[~np.isnan(values)]
            known = np.array(sorted(codes))
            is_code = known.take(np.searchsorted(known, values), mode="clip") == values
            for code, count in zip(*np.unique(values[is_code], return_counts=True), strict=True):
                self._add("code", codes[code], count)
            others = values[~is_code]
            self._add("fraction", count=int((others != np.floor(others)).any()))
            edges = _edges(others)
        for edge in filter(np.isfinite, edges):
            # Rounded, so that the tally does not grow with the number of blocks.
            self._add("edge", f"{edge:.2e}")
            self._add("fraction", count=int(not edge.is_integer()))
        return low, high

    def labelled(self, values: Floats, labels: Mapping[Label, str]) -> None:
        """Count the values that the file itself calls missing."""
        for code, text in labels.items():
            self._add("label", f"{code} {text}", np.count_nonzero(values == code))

    def _count_near(self, round_number: int, values: Floats) -> None:
        near = values[(values > round_number - _WINDOW) & (values < round_number + _WINDOW)]
        # People report round amounts far more often than others, so those say nothing.
        for value, count in zip(*np.unique(near[near % 5 != 0], return_counts=True), strict=True):
            if value in usual_codes():
                self._add("run", usual_codes()[value], count)
            else:
                self._add("near", str(round_number), count)

    def _add(self, finding: str, value: str = "", count: int | np.integer = 1) -> None:
        if count:
            self.tally[_KIND, "\0".join((self.name, self.use, finding, value))] += int(count)


def missing_code_notes(tally: Tally) -> list[Note]:
    """A note for each variable that holds a suspect code, from the tally of a whole pass."""
    seen: defaultdict[tuple[str, str], _Findings] = defaultdict(_Findings)
    for (kind, detail), count in sorted(tally.items()):
        if kind == _KIND:
            name, use, finding, value = detail.split("\0", 3)
            seen[name, use].counts[finding][value] = count
    notes: dict[tuple[str, ...], Note] = {}
    for (name, use), findings in seen.items():
        if suspects := findings.suspects():
            # A column with two uses needs one note.
            notes.setdefault((name, *suspects), _note(name, use, suspects))
    return list(notes.values())


def na_option(name: str, *codes: object) -> str:
    """The option that declares codes of one column, ready to paste into a shell."""
    name, *texts = (
        f'"{text}"' if re.search(r"[\s,;=]", text) else text for text in map(str, (name, *codes))
    )
    return "--na-values " + quoted(",".join(f"{name}={text}" for text in texts))


def _note(name: str, use: str, suspects: Mapping[str, tuple[int, str]]) -> Note:
    by_reason = defaultdict(list)
    for code, (count, reason) in suspects.items():
        by_reason[reason].append(f"{code} ({counted(count, 'time')})")
    found = "; and ".join(f"{listing(codes)}, {reason}" for reason, codes in by_reason.items())
    message = (
        f"{f'{name}, {use},' if use else name} holds {found}. If it is one, give "
        f"{na_option(name, *suspects)}, or for every column --na-values={','.join(suspects)}."
    )
    return Note("missing-code", message)


def _edges(values: Floats) -> tuple[float, float]:
    low, high = (end.reduce(values, axis=None, initial=np.nan) for end in (np.fmin, np.fmax))
    return float(low), float(high)


@record
class _Findings:
    """What all the blocks saw of one variable: for each finding, a count by value."""

    counts: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    def suspects(self) -> dict[str, tuple[int, str]]:
        """Each suspect code in order, with its count and the reason."""
        found = {}
        for code, count in self.counts["run"].items():
            round_number = int(np.copysign(10 ** round(np.log10(abs(float(code)))), float(code)))
            # The window has 80 amounts that are not round, so this is 20 times their average.
            if count >= 5 + self.counts["near"][str(round_number)] / 4:
                reason = "far more often than the amounts near it, as a code for missing would be"
                found[code] = count, reason
        for code, count in self.counts["code"].items():
            if self._stands_apart(float(code), count):
                found[code] = count, "apart from its other values, as a code for missing would be"
        for detail, count in self.counts["label"].items():
            code, _, text = detail.partition(" ")
            found[code] = count, f'which the file labels "{text}", like a code for missing'
        return {code: found[code] for code in sorted(found, key=float)}

    def _stands_apart(self, code: float, count: int) -> bool:
        if not (edges := [float(edge) for edge in self.counts["edge"]]):
            return False
        low, high = min(edges), max(edges)
        if code < 0:
            return code < self._lowest_real(low, high) if low >= 0 else code <= 1.5 * low - 1
        if count >= 3 and code > 99_000:
            return code >= high
        return code >= high * (1.1 if count >= 3 and self.counts["amount"] else 1.5)

    def _lowest_real(self, low: float, high: float) -> int:
        """How far whole numbers run on below zero, as a scale or potential experience does."""
        codes, zeros = self.counts["code"], self.counts["zero"][""]
        if self.counts["fraction"] or high >= 100:
            return 0
        lowest = 0
        while step := next((n for n in (1, 2) if codes[str(lowest - n)]), 0):
            lowest -= step
        is_scale = lowest == -high or all(codes[str(-n)] for n in range(1, 7))
        # A real tail thins out, whereas codes pile up.
        is_tail = 0 < codes["-1"] <= 2 * zeros or (low <= 2 and codes["-1"] + codes["-2"] <= 3)
        return lowest if is_scale or is_tail else 0
