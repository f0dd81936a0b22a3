"""Shapiro's embedded zerotree wavelet coder, in one dimension."""

import numpy as np

from skecg._entropy.stream import ended, has_ended, reading
from skecg._entropy.symbols import N_CONTEXTS, Symbols, code_flag
from skecg._jit import kernel
from skecg._typing import Array
from skecg.codecs._progressive import ProgressiveCode, ProgressiveCoder, Schedule, queue_roots
from skecg.codecs._zerotree import Planes, Tree, dominant_pass, no_signs, sign_of


@kernel
def subordinate_pass(
    symbols: Symbols,
    planes: Planes,
    last: Array,
    plane: int,
    width: float,
    found: Array,
    magnitudes: Array,
) -> None:
    """Halve the interval, `width` wide, that each significant coefficient is known to lie in."""
    stream = symbols[0]
    for k in range(len(found)):
        node = found[k]
        if plane < last[node]:
            continue
        upper = 0 if reading(stream) else np.int64(abs(planes.values[node]) >= magnitudes[k])
        upper = code_flag(symbols, N_CONTEXTS - 1 - (magnitudes[k] < 2 * width), upper)
        if ended(stream):
            return
        magnitudes[k] += width * (0.5 * upper - 0.25)


@kernel
def scatter(found: Array, magnitudes: Array, signs: Array, values: Array) -> None:
    """Put the significant coefficients in their places."""
    for k in range(len(found)):
        values[found[k]] = magnitudes[k] * sign_of(signs, np.int64(found[k]))


class EZWCode(ProgressiveCode):
    tag = 17
    stage = "EZWCoder"

    def run(self, symbols: Symbols, tree: Tree, schedule: Schedule, planes: Planes) -> Array:
        size, signs, n_found = len(tree.depth), no_signs(tree), 0
        queue, found, magnitudes = (
            np.empty(size, np.uint32),
            np.empty(size, np.uint32),
            np.empty(size),
        )
        for plane in reversed(range(schedule.n_planes)):
            if has_ended(symbols[0]):
                break
            threshold, n_old = 2.0**plane, n_found
            n_roots = queue_roots(tree.roots, schedule, plane, queue)
            n_found = dominant_pass(
                symbols, tree, planes, plane, True, queue, n_roots, signs, found, n_found
            )
            magnitudes[n_old:n_found] = 1.5 * threshold
            subordinate_pass(
                symbols, planes, schedule.last, plane, threshold, found[:n_found], magnitudes
            )
        values = np.zeros(size)
        if not len(planes.values):
            scatter(found[:n_found], magnitudes, signs, values)
        return values


class EZWCoder(ProgressiveCoder):
    """Embedded zerotree wavelet coding.

    A dominant pass marks each coefficient as positive, negative, an isolated zero or the root of
    a zerotree; a subordinate pass gives all significant ones another bit; then the threshold is
    halved. The output is embedded: see `Bitstream.truncate`.

    Give at most one of the four stopping rules; without any, the coder makes 8 passes.

    Parameters
    ----------
    threshold : float, optional
        The last threshold, in the unit of the input. Earlier ones are its doubles.
    n_passes : int, optional
        Passes for each row, from the power of two below its largest magnitude.
    n_coefs : int, optional
        Keep so many coefficients of each row, and stop when the smallest is significant.
    cr : float, optional
        Stop at this compression ratio for each signal, all side information included.
    entropy : {"arithmetic", "plain", "runlength", "huffman"}, default="arithmetic"
        Adaptive arithmetic coding; two bits a symbol; the same with runs of either zero symbol
        in 2 bits, then 8 more; or a Huffman code over such runs.
    bits_per_sample : float, default=11
        The size of an input sample, for `cr`.

    Notes
    -----
    Departures from the publications: coefficients that are already significant are left out of
    later dominant passes, and the rows of a signal share one budget. Rows without sub-bands are
    taken for a wavelet transform of full depth.

    References
    ----------
    Shapiro, "Embedded image coding using zerotrees of wavelet coefficients" (1993), as adapted
    in Zhou's thesis on WBLP, EZW and MEZW compression of the ECG (2003), section 2.3.

    Examples
    --------
    >>> from skecg.codecs import EZWCoder
    >>> EZWCoder(n_passes=2).fit_transform([[22, 9, 7, -3]])[0]
    array([22., 10.,  0.,  0.])
    """

    _code = EZWCode
