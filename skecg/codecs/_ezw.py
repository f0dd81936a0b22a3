"""Shapiro's embedded zerotree wavelet coder, in one dimension."""

from skecg._entropy.stream import has_ended
from skecg._entropy.symbols import Symbols
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg.codecs._progressive import (
    ProgressiveCode,
    ProgressiveCoder,
    Schedule,
    Significant,
    queue_roots,
)
from skecg.codecs._zerotree import Pass, Planes, Tree, dominant_pass, new_queue


class EZWCode(ProgressiveCode):
    tag = spec.Tag.EZW
    stage = "EZWCoder"

    def run(self, symbols: Symbols, tree: Tree, schedule: Schedule, planes: Planes) -> Array:
        known = Significant(tree, schedule, planes)
        queue = new_queue(tree)
        for plane in reversed(range(schedule.n_planes)):
            if has_ended(symbols[0]):
                break
            threshold = 2.0**plane
            n_roots = queue_roots(tree.roots, schedule, plane, queue)
            this = Pass(symbols, tree, planes, plane, known.signs, known.nodes)
            count = dominant_pass(this, True, queue, n_roots, known.count)
            known.extend(count, threshold)
            known.subordinate_pass(symbols, plane, threshold, count)
        return known.values()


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
    bits_per_sample : float, optional
        The size of an input sample, for `cr`. By default a Record's own, and otherwise 11.

    Notes
    -----
    Departures from the publications: coefficients that are already significant are left out of
    later dominant passes, and the rows of a signal share one budget. Rows without sub-bands are
    taken for a wavelet transform of full depth.

    References
    ----------
    J. M. Shapiro, "Embedded image coding using zerotrees of wavelet coefficients", IEEE
    Transactions on Signal Processing 41 (1993).

    Zhou, thesis on the compression of the ECG by EZW, MEZW and WBLP (2003), section 2.3.

    Examples
    --------
    >>> from skecg.codecs import EZWCoder
    >>> EZWCoder(n_passes=2).fit_transform([[22, 9, 7, -3]])[0]
    array([22., 10.,  0.,  0.])
    """

    _code = EZWCode
