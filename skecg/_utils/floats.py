"""Keeping floating-point arithmetic within safe ranges. None of these numbers is tuned."""

#: Stands in for a divisor, or for the argument of a logarithm, that may be zero.
TINY = 1e-300

#: The finest step of any quantiser. Values can be divided by it without overflow.
FINEST_STEP = 1e-250

#: A share that is far above the rounding error of float64, and far below any error that matters.
ROUNDING_MARGIN = 1e-9

#: Under this, float64 holds every integer.
EXACT_INTEGERS = 2**53

#: Two to this power, and to its negative, are still finite and not zero, whatever a file states.
SAFE_EXPONENT = 1000


def clamp(value: float, low: float, high: float) -> float:
    """Return the number from `low` to `high` that is nearest to `value`."""
    return min(max(value, low), high)
