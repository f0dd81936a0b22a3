"""Small numbers that keep floating-point arithmetic safe. None of them is tuned."""

#: Stands in for a divisor, or for the argument of a logarithm, that may be zero.
TINY = 1e-300

#: The finest step of any quantiser. Values can be divided by it without overflow.
FINEST_STEP = 1e-250

#: A share that is far above the rounding error of float64, and far below any error that matters.
ROUNDING_MARGIN = 1e-9
