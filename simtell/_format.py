"""Numbers and points as people read them. Every ± is half the width of a 95% interval."""

import math
from collections.abc import Mapping
from typing import Any

Z95 = 1.959964
_PARAMETERS_IN_FULL = 4


def _is_extreme(value: float) -> bool:
    return value != 0 and not 1e-6 <= abs(value) < 1e12


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _without_zeros(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text else text


def number(value: float | None, digits: int = 4) -> str:
    """To `digits` significant digits, except that a whole part is never rounded away."""
    if value is None or not math.isfinite(value):
        return "–"
    if _is_extreme(value):
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{_without_zeros(mantissa)}e{int(exponent)}"
    return _without_zeros(f"{value:,.{max(digits - 1 - _magnitude(value), 0)}f}") if value else "0"


def count(amount: float, noun: str) -> str:
    return f"{number(amount, 6)} {noun}{'' if amount == 1 else 's'}"


def resolved(value: float, resolution: float) -> str:
    """With just the digits that tell apart values `resolution` apart."""
    if not 0 < resolution < math.inf or not value:
        return number(value, 6)
    last_place = max(_magnitude(resolution) - 1, _magnitude(value) - 11)
    if _is_extreme(max(abs(value), resolution)):
        return number(value, max(_magnitude(value) - last_place + 1, 1))
    return f"{value:z,.{max(-last_place, 0)}f}"


def half_width(std_error: float, replications: int | None = None) -> float:
    """Of a 95% interval. Give `replications` for a plain average, whose interval is Student's."""
    if replications is None or replications < 2:
        return Z95 * std_error
    degrees = replications - 1
    if degrees <= 2:
        return (12.7062, 4.3027)[degrees - 1] * std_error
    # The Cornish-Fisher series of the t quantile in 1 / degrees, which is within 0.2% from 3 degrees on.
    series = (Z95, 2.37227, 2.82250, 2.55585, 1.58953)
    return std_error * sum(term / degrees**power for power, term in enumerate(series))


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} {unit}" if unit else text


def with_error(
    value: float,
    std_error: float,
    unit: str | None = None,
    replications: int | None = None,
    tolerance: float | None = None,
) -> str:
    """A value and the half-width of its 95% interval, to two digits of the latter.

    An exact value stands alone, with six digits, or with those that it takes to show a tenth of the `tolerance`.
    """
    half = half_width(std_error, replications)
    if half <= max(1e-11 * abs(value), 1e-4 * (tolerance or 0)):
        needed = _magnitude(value) - _magnitude(tolerance) + 2 if value and tolerance else 6
        return with_unit(number(value, min(max(needed, 3), 15)), unit)
    return with_unit(f"{resolved(value, half)} ± {resolved(half, half)}", unit)


def chance(probability: float) -> str:
    """Rounded down, since 94.99% has not reached 95%, and never to certainty."""
    if probability < 0.01:
        return "under 1%"
    return "over 99.9%" if probability > 0.999 else f"{math.floor(1000 * probability + 1e-9) / 10:g}%"


def percent(share: float, digits: int = 4) -> str:
    return f"{number(100 * share, digits)}%"


def level(value: Any) -> str:
    """A parameter's value. An endless one, as on a continuous axis, is cut to seven digits or four decimals."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return str(value)
    is_short = float(f"{value:.12g}") == value
    return number(value, 12 if is_short else min(max(7, _magnitude(value) + 5), 17)).replace(",", "")


def point_text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {level(value)}" for name, value in point.items())


def rival_text(point: Mapping[str, Any], best: Mapping[str, Any]) -> str:
    """Among many parameters, the few that differ would be lost."""
    changes = {name: value for name, value in point.items() if value != best.get(name)}
    if len(point) <= _PARAMETERS_IN_FULL or not 0 < len(changes) < len(point):
        return point_text(point)
    return f"as the best, but {point_text(changes)}"


def listing(items: list[str]) -> str:
    """The items as "a, b and c"."""
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def study_name(study: Mapping[str, Any]) -> str:
    return study["name"] or f"Study {study['id'][:8]}"
