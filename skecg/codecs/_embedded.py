"""The embedded coder without trees."""

from skecg.codecs._ezw import EZWCode
from skecg.codecs._progressive import ProgressiveCoder


class EmbeddedCode(EZWCode):
    tag = 18
    stage = "EmbeddedCoder"
    trees = False


class EmbeddedCoder(ProgressiveCoder):
    """Successive approximation as in EZW, but without zerotrees, so it suits any decomposition.

    Each pass marks every coefficient that is not yet significant as positive, negative or zero,
    and then refines the significant ones. The output is embedded: see `Bitstream.truncate`.

    Parameters
    ----------
    threshold, n_passes, n_coefs, cr, bits_per_sample
        As for `EZWCoder`.
    entropy : {"arithmetic", "runlength", "huffman", "plain"}, default="arithmetic"
        "runlength" is the publications' code: `11` positive, `10` negative, `0` and a run of zeros
        in 5 bits, then in log2(width) more. "huffman" is a Huffman code over signs and runs;
        refinement bits, which are nearly even, stay as they are.

    References
    ----------
    Blanco-Velasco, Cruz-Roldán, Godino-Llorente and Barner, "Embedded wavelet packets-based
    algorithm for ECG compression", section 3.

    Examples
    --------
    >>> from skecg.codecs import EmbeddedCoder
    >>> EmbeddedCoder(threshold=4, entropy="runlength").fit_transform([[1, 0, -21, 6]])[0]
    array([  0.,   0., -21.,   7.])
    """

    _code = EmbeddedCode
