"""Each step of `encode_lossy` by itself.

The steps that only search get `Dial`, whose trials follow a formula, so their results can be worked
out on paper. The others get a short synthetic ECG.
"""

from types import SimpleNamespace

import numpy as np
import pytest

import skecg
from skecg._compressor import lossy
from skecg._compressor.analysis import Analysis
from skecg._compressor.budget import budget_of_array
from skecg._compressor.lossy import Goal, choose_goal
from skecg._compressor.reference import Reference
from skecg._compressor.solver import Attempt
from skecg._compressor.stages import EFFORTS, Stages
from skecg._compressor.step_sizes import Feedback, StepSizes, first_caps
from skecg._compressor.trials import Trials
from skecg._core.chain import Chain
from skecg._core.frames import KINDS
from skecg._core.layout import Layout
from skecg._core.signals import LeadFacts
from skecg._core.stage import RateRange
from skecg._entropy.fields import Reader
from skecg.datasets import make_ecg
from skecg.metrics import prdn
from tests.support import shared

FS = 360
FAST = EFFORTS["fast"]
DEFAULT = EFFORTS["default"]
GOAL = Goal(overshoot=0.0, tolerance=0.01)


def ecg(n_leads=1):
    return np.array([make_ecg(20, random_state=seed) for seed in range(n_leads)])


def reference_of(leads, **target):
    return Reference(leads, budget_of_array(target, leads, [LeadFacts(fs=FS)] * len(leads), 11))


def analysis_of(reference, tools=(), effort=DEFAULT):
    steps = StepSizes(reference, rotate=False)
    return Analysis(Stages.of(None, tools), reference, steps, effort.name)


def trials_of(reference):
    """Trials without any model, at the first guess of the steps."""
    return Trials(reference, analysis_of(reference), None)


def decode(chain, shape):
    return Chain.read(Reader(chain.data, KINDS), Layout.of_shape(*shape)).restore()


def at_factor(trials, factor):
    return trials.make(factor * trials.start)


def trial_at(budget_ratio, correction_ratio=0.0):
    return SimpleNamespace(
        budget_ratios=np.array([budget_ratio]), correction_ratios=np.array([correction_ratio])
    )


class Dial:
    """Stands in for `Trials`: a trial uses `formula(factor, price)` of its budget."""

    start = 1.0
    values = RateRange(0.01, 100, usual=(0.5, 2))
    is_step = has_quantiser = True
    is_learned = False

    def __init__(self, formula, power=1.3, reference=None):
        self.formula = formula
        self.reference = reference
        self.steps = SimpleNamespace(power=power)
        self.calls = []

    def make(self, factor=1.0, price=1.0):
        self.calls.append("make")
        return trial_at(self.formula(factor, price))

    def adjust_steps(self, trial):
        self.calls.append("adjust")

    def update_contexts(self, trial):
        self.calls.append("contexts")

    def freeze_contexts(self):
        self.calls.append("freeze")


# The goal.


def test_the_goal_of_a_squared_error_widens_for_short_and_for_several_leads():
    def overshoot(n_leads, n_times):
        reference = reference_of(np.tile(np.arange(n_times, dtype=float), (n_leads, 1)), prdn=5)
        return choose_goal(Dial(None, reference=reference), DEFAULT).overshoot

    assert overshoot(1, 40_000) == pytest.approx(0.01)
    assert overshoot(2, 40_000) == pytest.approx(0.05)
    assert overshoot(1, 16) == pytest.approx(0.1)


def test_a_size_is_never_overshot():
    goal = choose_goal(trials_of(reference_of(ecg(), cr=10)), DEFAULT)
    assert goal == Goal(overshoot=0, tolerance=DEFAULT.tolerance)


def test_a_trial_is_judged_by_its_budget_or_its_corrections_whichever_is_further():
    goal = Goal(overshoot=0.25, tolerance=0.1)
    assert goal.ratio(trial_at(1.5)) == pytest.approx(1.2)
    assert goal.ratio(trial_at(0.1, correction_ratio=1.5)) == pytest.approx(0.95)
    assert goal.ratio(trial_at(0.1, correction_ratio=16)) == pytest.approx(2**1.3)


# 1. The first guess of the steps.


@pytest.mark.parametrize("target", [{"prdn": 5}, {"cr": 10}])
def test_the_first_steps_come_within_a_factor_of_two_of_the_budget(target):
    assert 0.5 < trials_of(reference_of(ecg(), **target)).make().budget_ratios.max() < 2


def test_a_lead_that_is_ten_times_as_large_gets_ten_times_the_step():
    steps = StepSizes(reference_of(ecg() * [[1], [10]], prdn=5), rotate=False)
    small, large = steps.medians()
    assert large == pytest.approx(10 * small)


def test_only_local_limits_cap_the_step():
    assert np.isinf(first_caps(reference_of(ecg(), prdn=5), 900)).all()
    caps = first_caps(reference_of(ecg(), max_error=0.01), 900)
    np.testing.assert_allclose(caps, np.full((1, 8), 0.028), rtol=1e-3)
    steps = StepSizes(reference_of(ecg(), prdn=50, max_error=0.01), rotate=False)
    np.testing.assert_allclose(steps.medians(), [0.028], rtol=1e-3)


def test_feedback_follows_its_power_and_goes_only_half_the_way_back():
    feedback = Feedback(power=2)
    np.testing.assert_allclose(feedback.factors(np.array([2, 1, 1e-9])), [2**-0.5, 1, 2])
    np.testing.assert_allclose(feedback.factors(np.array([0.01, 1, 0.25])), [2**0.25, 1, 2])


# 2. The models.


def stages_after_models(leads, tools, effort=DEFAULT):
    coefs = analysis_of(reference_of(leads, prdn=5), tools, effort).frames
    np.testing.assert_allclose(coefs.restore(), leads, atol=1e-9)
    return list(coefs.stages[:-1])


def test_each_model_is_taken_if_it_is_allowed_and_pays():
    leads = ecg() + 0.1 * np.sin(2 * np.pi * 50 * np.arange(20 * FS) / FS)
    assert stages_after_models(leads, ("mains", "beats")) == ["BeatModel", "MainsModel"]
    assert stages_after_models(leads, ("mains",)) == ["MainsModel"]
    assert stages_after_models(leads, ("mains",), FAST) == []
    assert stages_after_models(leads, ()) == []


def test_no_model_pays_on_noise():
    noise = np.random.default_rng(0).normal(size=(1, 20 * FS))
    assert stages_after_models(noise, ("mains", "beats")) == []


# 3. The transform.


def test_the_transform_reaches_a_fifth_of_a_hertz_and_can_be_undone():
    coefs = analysis_of(reference_of(ecg(), prdn=5)).frames
    assert coefs.layout.bands.shape == (1, 11)  # Ten levels: 180 Hz / 2**10 is 0.18 Hz.
    np.testing.assert_allclose(coefs.restore(), ecg(), atol=1e-9)


def test_a_trial_measures_what_its_chain_decodes_to():
    trial = trials_of(reference_of(ecg(), prdn=5)).make()
    decoded = decode(trial.chain(), ecg().shape)
    np.testing.assert_allclose(decoded, trial.decoded, atol=1e-12)
    assert trial.budget_ratios[0] == pytest.approx((prdn(ecg(), decoded) / 5) ** 2, rel=1e-3)


# 4. Balancing.


@pytest.mark.parametrize(
    ("n_leads", "target", "expected"),
    [
        (1, {"prdn": 5}, (1, 0)),
        (1, {"wave_error": 12}, (2, 0)),
        (2, {"cr": 10}, (2, 0)),
        (2, {"prdn": 5}, (3, 2)),
    ],
)
def test_the_number_of_rounds(n_leads, target, expected):
    assert (
        lossy.count_rounds(Dial(None, reference=reference_of(ecg(n_leads), **target)), DEFAULT)
        == expected
    )


@pytest.mark.parametrize(("ratio", "n_adjustments"), [(0.9, 3), (1.1, 5)])
def test_spare_rounds_run_only_while_a_lead_is_over(ratio, n_adjustments):
    dial = Dial(lambda *_: ratio, reference=reference_of(ecg(2), prdn=5))
    lossy.balance_steps(dial, GOAL, DEFAULT)
    assert dial.calls.count("adjust") == n_adjustments
    assert dial.calls.count("contexts") == DEFAULT.n_context_updates
    assert dial.calls[-1] == "make"


def test_balancing_brings_unlike_leads_each_to_its_own_budget():
    noise = np.random.default_rng(0).normal(size=20 * FS)
    trials = trials_of(reference_of(np.array([ecg()[0], noise]), prdn=10))
    before = trials.make().budget_ratios
    after = lossy.balance_steps(trials, GOAL, DEFAULT).budget_ratios
    assert np.ptp(before) > 0.2
    np.testing.assert_allclose(after, 1, atol=0.05)


# 5. The common factor.


@pytest.mark.parametrize("power", [2, -1])
def test_the_factor_is_where_the_budget_is_just_used(power):
    dial = Dial(lambda factor, _: (factor / 3) ** power, power=np.sign(power))
    best = lossy.find_value(dial, trial_at(3.0**-power), GOAL)
    assert 0.99 <= best.ratio <= 1
    assert best.value == pytest.approx(3, rel=0.011)
    assert dial.calls[0] == "freeze"


def test_a_balanced_trial_that_meets_the_goal_is_not_made_again():
    dial = Dial(None)
    balanced = trial_at(0.995)
    assert lossy.find_value(dial, balanced, GOAL).result is balanced
    assert "make" not in dial.calls


# 6. What is left of a size, and what is beyond a limit.


def attempt_at(ratio):
    return Attempt(1.0, ratio, trial_at(ratio))


def test_a_lower_price_uses_up_a_size():
    dial = Dial(lambda _, price: 0.9 * price**-0.2, power=-1.2)
    best = lossy.use_up_size(dial, attempt_at(0.9), GOAL)
    assert 0.99 <= best.ratio <= 1
    assert best.value == pytest.approx(0.9**5, rel=0.06)


@pytest.mark.parametrize(("ratio", "at_other_prices"), [(0.99, 0.999), (0.9, 1.1), (0.9, 0.8)])
def test_a_size_stays_if_it_is_near_or_no_price_does_better(ratio, at_other_prices):
    best = attempt_at(ratio)
    assert lossy.use_up_size(Dial(lambda *_: at_other_prices, power=-1.2), best, GOAL) is best


@pytest.mark.parametrize(
    ("ratio", "coarser", "expected"),
    [(0.99, 1.2, 0.99), (0.8, 1.2, 1.2), (0.8, 2.0, 0.8), (0.8, 0.85, 0.8)],
)
def test_a_trial_beyond_a_jump_is_taken_if_corrections_can_mend_it(ratio, coarser, expected):
    goal = Goal(overshoot=0.001, tolerance=0.01)
    trial = lossy.choose_trial_to_correct(Dial(lambda *_: coarser), attempt_at(ratio), goal)
    assert trial.budget_ratios[0] == expected


def test_corrections_bring_a_trial_within_a_limit_on_each_sample():
    trial = at_factor(trials_of(reference_of(ecg(), max_error=0.02)), 1.3)
    assert np.abs(trial.decoded - ecg()).max() > 0.02
    chain, ratio = lossy.correct(trial, Stages.of(None))
    assert ratio == 1
    assert np.abs(decode(chain, ecg().shape) - ecg()).max() <= 0.02


def test_a_trial_that_keeps_its_budget_gets_no_corrections():
    trial = at_factor(trials_of(reference_of(ecg(), prdn=5)), 0.3)
    assert lossy.correct(trial, Stages.of(None)) == (trial.chain(), 1)


def test_a_trial_that_corrections_cannot_mend_gives_no_bytes():
    trial = at_factor(trials_of(reference_of(ecg(), max_error=1e-6)), 1e4)
    chain, ratio = lossy.correct(trial, Stages.of(None))
    assert not chain
    assert ratio > 1000


@pytest.mark.parametrize("name", ["JS00389", "JS00671", "JS00724"])
def test_corrections_too_small_to_outlast_rounding_do_not_end_in_a_lossless_file(name):
    record = skecg.read_record(shared("..", "corpus", "chapman", f"{name}.hea"))
    assert len(skecg.compress(record)) < len(skecg.compress(record, lossless=True)) / 2
