"""95% confidence intervals."""

import math
import statistics
from collections.abc import Iterable
from typing import TypedDict

_NORMAL_Z = 1.959964
_STUDENT_T = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 5: 2.571}  # by degrees of freedom


class Estimate(TypedDict):
    """A mean and its interval. An interval needs two values."""

    mean: float | None
    low: float | None
    high: float | None


def student_t(degrees: int) -> float:
    """From 6 degrees of freedom on, the Cornish-Fisher series is right to 0.002."""
    z = _NORMAL_Z
    terms = [
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    ]
    return _STUDENT_T.get(degrees) or sum(term / degrees**n for n, term in enumerate(terms))


def estimate(values: Iterable[float | None]) -> Estimate:
    """Student's interval for the mean of independent values. None stands for a missing value."""
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return {"mean": known[0] if known else None, "low": None, "high": None}
    mean = statistics.fmean(known)
    half = student_t(len(known) - 1) * statistics.stdev(known) / math.sqrt(len(known))
    return {"mean": mean, "low": mean - half, "high": mean + half}


def paired_difference(ours: Iterable[float | None], theirs: Iterable[float | None]) -> Estimate:
    """Of ours less theirs. Both runs of a pair met the same requests, so that noise cancels."""
    pairs = zip(ours, theirs, strict=False)
    return estimate(a - b for a, b in pairs if a is not None and b is not None)


def wilson(share: float, trials: int) -> tuple[float, float]:
    """The interval for a share of independent trials."""
    weight = _NORMAL_Z**2 / trials
    centre = (share + weight / 2) / (1 + weight)
    spread = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return centre - spread if share else 0.0, centre + spread
