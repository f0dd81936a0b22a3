"""What a target means for some samples, and the solver that meets it.

It offers a `Target` (what the user asks for), the `Budget` that this leaves to one chunk, the
`Reference` that decoded samples are measured against, `solve`, and what it takes to run any
pipeline at a value of its rate parameter. docs/architecture.md has a glossary.
"""

from skecg._targets.budget import (
    Budget,
    ChunkBudgets,
    ErrorAccount,
    budget_of_array,
    read_span,
    sizes_for_limits,
    worst_waves,
)
from skecg._targets.corrections import find_corrections
from skecg._targets.rate_param import RateParameter, resolve_param
from skecg._targets.reference import Reference
from skecg._targets.running import (
    coding_steps,
    encode_with,
    named_steps,
    rate_parameter,
    search_space,
    stated_fs,
    with_fs,
    with_params,
)
from skecg._targets.solver import Attempt, solve
from skecg._targets.target import (
    COMBINING_LIMITS,
    DEFAULT_TARGET,
    LONE_TARGETS,
    OutOfReach,
    Target,
    TargetMissed,
    check_error_limit,
    check_error_limit_of,
    default_target,
    describe_target,
    error_limit,
    given_target,
    is_exact,
    may_lose_waves,
    target_for_signals,
    warn_of_lossy_again,
    warn_of_lost_waves,
    with_mean_limit,
)
from skecg._targets.verbatim import Verbatim, find_verbatim
