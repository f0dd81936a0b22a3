"""The constants of the `.skecg` format. The pages docs/format*.md use them.

Released files depend on every one, so none may change. What only an encoder chooses is not here.
The limits and units are chosen, and the rates and weights of the adaptive models are tuned.
A name that ends in `_SHIFT` is a power of two by which an integer is divided.
"""

from enum import IntEnum


class Tag(IntEnum):
    """The number by which a file names a stage. None is ever reused."""

    BUNDLE = 0
    BLOCKS = 1
    BEATS = 2
    PAN = 3
    DWT = 4
    PACKETS = 5
    FILTER_BANK = 6
    SELECTION = 7
    PREDICTION = 8
    HUM = 9
    BEAT_MODEL = 10
    MIXING = 11
    GAPS = 12
    ROUNDING = 13
    CALIBRATION = 14
    FLAT_LEADS = 15
    UNIFORM = 16
    EZW = 17
    EMBEDDED = 18
    SPIHT = 19
    THREE_LEVEL = 20
    MEZW = 21
    CONTEXT = 22
    PREDICTIVE = 23
    RAW = 24
    GRID = 25
    CORRECTIONS = 26
    STEP_PROFILE = 27
    FLAT_STRETCHES = 28
    BEATS_OVER_BASELINE = 29
    LATTICE = 30
    DERIVED_LEADS = 31
    MIXED = 32
    TRANSFORM_BLOCKS = 33
    PREDICTIVE_BLOCKS = 34
    RAW_BLOCKS = 35
    LISTED_LATTICE = 36
    LEAD_BASIS = 37
    BEAT_DICTIONARY = 38
    LEARNED = 39
    # In a Bitstream only, never in a file.
    WINDOWS = 125
    EACH_RECORD = 126
    FOREIGN = 127


#: The tags that skecg leaves to other packages' stages, and will never take.
USER_TAGS = range(1000, 2**21)

# Framing.
VERSION = 4
MAGIC = b"SKECG"
CHUNK_MARKER = b"\xec\x9c"
ENTRY_MARKER = b"\xec\x9d"  # Of the journal.
CHECKSUM_BYTES = 4
MAX_SEED = 2**32 - 1
RAW_DEFLATE = -15  # The `wbits` with which zlib writes neither a header nor a checksum.

# Limits of a file. A 30-day 12-lead Holter at 1 kHz has 2**35 samples.
MAX_FILE_SAMPLES = 2**40
MAX_LEADS = 2**20
MAX_CHUNKS = 2**24
MAX_CHUNK_SAMPLES = 2**27
MAX_CHUNK_BYTES = 2**32 - 1  # In a file with an index.
MAX_ANNOTATIONS = 2**25
MAX_METADATA_BYTES = 2**28

# Limits of a chain. Padded beats may take many times the room of their samples, but not any amount.
MAX_STAGES = 32
MAX_BUNDLE_DEPTH = 4
VALUES_A_SAMPLE = 64
SPARE_VALUES = 2**20
MAX_VALUES = 2**29

# Limits of the stages.
MAX_ROW_LENGTH = 2**24
MAX_WAVELET_LEVEL = 30
MAX_PACKET_DEPTH = 8
MAX_CHANNELS = 128
MIN_OVERLAP = 8  # The filter bank's length over its channels.
MAX_OVERLAP = 32
MAX_BEAT_LAGS = 8
MAX_RESIDUAL_BITS = 24
MAX_HUM_RUNS = 16
MAX_COMPONENTS = 64
MAX_BEAT_WIDTH = 2**16
MAX_MIXED_LEADS = 256
MAX_ROTATIONS = 2048
MAX_UNIFORM_BITS = 52
MAX_MEZW_BITS = 32
MAX_PLANES = 53  # float64 has no more to give.
MAX_EXPONENT = 1100

# Logarithmic indices: the steps to an octave.
PAN_PER_OCTAVE = 16
PREDICTION_PER_OCTAVE = 4
HUM_PER_OCTAVE = 4
BEAT_PER_OCTAVE = 4
MIXING_PER_OCTAVE = 128
THREE_LEVEL_PER_OCTAVE = 32
MEZW_PER_OCTAVE = 16
CONTEXT_PER_OCTAVE = 4096
PROFILE_PER_OCTAVE = 4
BASELINE_PER_OCTAVE = 4
SEAM_PER_OCTAVE = 4

# Other units of the stages.
ANGLES_A_TURN = 256
BEAT_WEIGHT_UNIT = 32
FILLER_SECONDS = 0.8  # Of the blocks that stand in for beats in a long stretch.
N_OFFSETS = 3
OFFSET_UNIT = 64
P_WAVE_EIGHTHS = 3  # The share of an interval that the window of the later beat may have.
EARLIER_BEAT_FIFTHS = 3  # The share of an interval whose samples count as the earlier beat's.
#: A beat's shape has this many fewer wavelet levels than its width has bits.
SHAPE_SPARED_LEVELS = 4

# The step profile, and corrections.
PROFILE_REACH = 2  # Coefficients beyond a window that still get its gain.
MAX_PROFILE_INDEX = 128
BUMP_SHAPE_BITS = 3  # Shape k is a triangle whose half-width is 2**k.
BUMP_PLACES = 2  # That a centre may take within a half-width.
BUMPS_A_SAMPLE = 4
BUMP_FIRST_SPREAD = 12
BUMP_SIZE_SHIFT = 2
BUMP_SPREAD_SHIFT = 4
BUMP_RECENT_GAPS = 3
MAX_BUMP_SIZE_CHANGE = 2**12

# Lattices, and leads that follow from others.
LATTICE_SHIFT = 24  # Bits after the point in a lattice's spacing and origin.
MAX_STRUCTURED = 2**36  # The size of a value that either may hold.
MAX_DIVISOR = 12
MAX_LEAD_WEIGHT = 2**10

# Arithmetic coding. A counter keeps its probability above a count of the bits that it has seen.
PROBABILITY_BITS = 16
COUNTER_BITS = 22
COUNT_BITS = 10
LEAST_PROBABILITY = 8

# Integers, the uniform coder, and the zerotree coders.
MAX_INTEGER_BITS = 60
SEQUENCE_CONTEXTS = 24
SEQUENCE_SHIFT = 2
UNIFORM_CONTEXTS = 32
COLUMN_SHIFT = 3
MAX_TREE_DEPTH = 9
MAP_CONTEXTS = 512
SET_CONTEXTS = 256
TREE_RUN_BITS = (2, 8)
SHORT_RUN_BITS = 5
RUN_CLASSES = 16
MAX_CODE_LENGTH = 15
MEZW_MODELLED_BITS = 8

# Magnitudes. An expectation is of twice the index, with FRACTION bits after the point.
FRACTION = 12
LEAST_EXPECTATION = 16
#: Indices are counted up to this in unary, once their low bits are taken off.
UNARY = 15
#: Expectations fall into four classes an octave, from 1/256 up to 8. Beyond that, low bits are
#: taken off until the expectation fits the last octave, which has four more classes.
PLAIN_CLASSES = 44
N_CLASSES = 48
PRIOR_COUNT = 30
MAX_INDEX = 2**56

# Sub-bands.
MAX_LEVEL = 2**30
LEVEL_CAP = 2**17  # Larger levels count as this in contexts.
#: Coefficients are modelled, and skipped where they are all zero, in tiles of this many.
TILE = 16
MAX_BANDS = 32
QUIET = 150
QUIET_PARENTS = 3
N_PHASES = 256
PEAK_PHASE = 96
PHASES_A_BEAT = 160
#: In hundredths: of a constant, the last two magnitudes, a fast and a slow average, the parent,
#: its neighbours, the same phase of earlier beats, and the lead before.
FIRST_WEIGHTS = (5, 10, 6, 24, 16, 3, 8, 24, 10)
#: The fixed ones, in 32nds: of the last magnitude, the two averages, and the parent.
QUICK_WEIGHTS = (6, 14, 10, 2)
WEIGHT_SHIFT = 20
LEAST_WEIGHT = 2**12
MOST_WEIGHT = 2**21
#: The most that a tile lowers and raises a weight, in 256ths of it.
MOST_FALL = 64
MOST_RISE = 128
MOST_SURPRISE = 8  # Times the expectation.
FAST_SHIFT = 3
SLOW_SHIFT = 7
QUICK_SLOW_SHIFT = 6
PHASE_SHIFT = 5
#: By how much the slow average falls in a tile of zeros.
SKIP_SHIFT = 4
QUICK_SKIP_SHIFT = 3
CARRIED_COUNT = 8  # The values for which an average counts that is kept from the row before.
SIGN_RANGE = 512
SIGN_SLOPE = 64
#: For each number of states, Ungerboeck's parity-check polynomials.
TRELLISES = {1: (0, 0), 8: (0o13, 0o4), 64: (0o103, 0o24)}

# Scores of the beat model. Distances between beats are in 256ths of a bit.
SCORE_UNIT = 16  # Scores are whole numbers of this part of a step.
MAX_SCORE = 2**29
SCORE_HISTORY = 128
AGE_DISTANCE = 200
MOST_TIMING_DISTANCE = 1500
MOST_SCORE_DISTANCE = 1280
NEAREST_WEIGHT = 1024
SCORE_SIZE_SHIFT = 5
SCORE_DISTANCE = 128
#: How fast a beat's weight falls with its distance, and how far a distant nearest beat slows that.
SHARPNESS = 640
BLUNTING = 5
ZERO_SCORE_WEIGHT = 16  # Pulls a prediction toward zero.
#: Sizes are sixteen times the usual error. The first, and what is added before dividing by one.
FIRST_SCORE_SIZE = 512
LEAST_SCORE_SIZE = 176

# Linear prediction of samples.
MAX_ORDER = 32
MAX_WEIGHT_SETS = 8
MAX_REFERENCES = 11
MAX_TAP_WEIGHT = 2**16
MAX_TAP_SHIFT = 8
MAX_COUNT = 2**53
TAP_PRECISION = 12  # Bits after the point in a weight.
CHANGE_CAP = 2**34
TEMPLATE_AHEAD = 3  # How far ahead of the sample being coded the template is known.
TEMPLATE_BEATS = 12  # In the template's running mean.
FAST_ERROR_SHIFT = 4
SLOW_ERROR_SHIFT = 7
USUAL_ERROR_SHIFT = 4
FAST_ERROR_EIGHTHS = 5  # Its share of the expected error. The slow average has the rest.

# The mixing coder. Its filters and predictions have REFINED_BITS bits after the point.
REFINED_BITS = 8
LONG_TAPS = 1024
SHORT_TAPS = 16
OUTLIER_SHIFT = 3
FILTER_SHIFT = 24  # Bits after the point in a filter's weight.
LONG_RATE_SHIFT = 7
SHORT_RATE_SHIFT = 9
FILTER_INPUT_CAP = 2**20
MOST_FILTER_WEIGHT = 2**28
MIXED_STEPS = 18
MIXED_FRACTIONS = 4
VALUE_SLOTS = 4096
MIXER_RATE_SHIFT = 19
BIAS_RATE_SHIFT = 10
QUICK_ERROR_SHIFT = 2
TRUSTED_COUNT_BITS = 3  # A counter has its full say after 2**this decisions.
MOST_CHANGE_BITS = 11  # Longer predicted changes share a context.

# Blocks. Stored counters have their odds in steps of a quarter of an octave.
MAX_BLOCKS = 2**16  # In a chunk.
ODDS_ROOTS = (256, 304, 362, 431)
MAX_ODDS_STEPS = 32
STORED_COUNT = 120  # The bits that a stored counter is taken to have seen.
MAX_ROUGH_INDEX = 64  # Of a size that is stored to half an octave.
SIGN_WEIGHT_SHIFT = 14
MAX_SIGN_WEIGHT = 2**8  # As stored.
PHASES_A_CELL = 8
STORED_PHASE_COUNT = 15
NUMBER_SHIFT = 2  # Of the running mean of the sizes of a block's small numbers.
MAX_NUMBER = 2**30
MAX_STORED_SHAPES = 16
STORED_BEAT_COUNT = 8  # The beats that a stored mean beat counts as.
STORED_CHANGE_SHIFT = 2
SAMPLES_A_STORED_SIZE = 4
USUAL_SEAM = 8  # The height at which the coder of a block's ramps starts.

# Packets and model files. No stream of `LearnedCoder` starts with either of these two bytes.
OTHER_SHAPE = b"\xfe"
OTHER_CHAIN = b"\xff"
PACKET_CHECK_BYTES = 2
MAX_PACKET_SAMPLES = 2**22
MODEL_MAGIC = b"SKMODEL"
MODEL_VERSION = 1
MAX_MODEL_VALUES = 2**24

# The stages that learn.
SIZES_PER_OCTAVE = 8
MAX_SIZE_INDEX = 256
AXIS_TILT = 1e-5
DICTIONARY_PER_OCTAVE = 2
LEARNED_PER_OCTAVE = 8
LEARNED_STATES = 8
LEARNED_INTERVAL = 512  # The samples that `PHASES_A_BEAT` stand for.
MAX_INNER_SIDES = 4
MAX_WINDOW = 2**13
MAX_GROUPS = 4
MAX_BEAT_SAMPLES = 2**17  # In all beats of a group.
MAX_PRECISION = 10
FEWER_PLACE_BITS = 2
BEFORE_EIGHTHS = 3  # Of a beat, which precede its complex.
ATOM_UNIT = 2**10
WHITENING_HERTZ = (0.1, 30.0)  # The zero and the pole.
HUM_HERTZ = (50, 60, 100, 120)
SCORE_CONTEXTS = 24
SCORE_EDGES = tuple((2 + k % 2) << (4 + k // 2) for k in range(SCORE_CONTEXTS - 1))

# Stored files.
WINDOW_BITS = 12, 24  # The least and the most, of LZMA's dictionary.
PATCH_SAMPLES = 2**19
MAX_FRAME_SAMPLES = 2**24
DIGEST_BYTES = 8
