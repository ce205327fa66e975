"""Numbers and coefficient tables as Stata prints them: 78 columns, and no leading zeros."""

import math
import textwrap
from collections.abc import Mapping

from gmmcovearn_cli.inference.distributions import normal_critical, normal_p, t_critical, t_p

WIDTH = 78
_STUB = 12
RULE = "-" * WIDTH
CROSSED_RULE = "-" * (_STUB + 1) + "+" + "-" * (WIDTH - _STUB - 2)


def general(value: float | None, width: int = 9) -> str:
    """Stata's %9.0g, unpadded: as many digits as fit, with one place kept for the sign."""
    if value is None or not math.isfinite(value):
        return "."
    size, room = abs(value), width - 1
    if size == 0:
        return "0"
    sign = "-" if value < 0 else ""
    if size >= 1e-5:
        for decimals in range(room - 1, -1, -1):
            text = f"{size:#.{decimals}f}".removeprefix("0")
            if len(text) <= room:
                return sign + text.rstrip("0").removesuffix(".")
    text = f"{size:.{room - 6}e}"
    return sign + (text if len(text) <= room else f"{size:.{room - 7}e}")


def fixed(value: float | None, decimals: int, width: int = 9) -> str:
    """Stata's %9.2f and its kin, unpadded, falling back on an exponent where that is too wide."""
    if value is None or not math.isfinite(value):
        return "."
    text = f"{value:.{decimals}f}"
    return text if len(text) <= width else f"{value:.1e}"


def stub(name: str) -> str:
    """The left-hand column of a table. A long name is cut as Stata cuts it."""
    shown = name if len(name) <= _STUB else f"{name[: _STUB - 2]}~{name[-1]}"
    return f"{shown:>{_STUB}} |"


def wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )


def coefficient_table(
    b: Mapping[str, float | None],
    se: Mapping[str, float | None],
    level: float,
    df: int | None = None,
    title: str = "",
    prefix: str = "",
) -> list[str]:
    """With t statistics when `df` is given, and otherwise z."""
    letter = "z" if df is None else "t"
    critical = t_critical(level, df) if df else normal_critical(level)
    interval = f"[{level:g}% Conf. Interval]"
    heading = f"      Coef.   Std. Err.      {letter}    P>|{letter}|{interval:>25}"
    lines = [RULE, stub(title) + heading, CROSSED_RULE]
    for name, value in b.items():
        error = se[name]
        statistic = p = lower = upper = None
        if value is not None and error:
            statistic = value / error
            p = t_p(statistic, df) if df else normal_p(statistic)
            lower, upper = value - critical * error, value + critical * error
        lines.append(
            f"{stub(prefix + name)}{general(value):>11}{general(error):>11}"
            f"{fixed(statistic, 2, 8):>9}{fixed(p, 3):>8}{general(lower):>13}{general(upper):>12}"
        )
    return [*lines, RULE]
