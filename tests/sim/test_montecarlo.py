import numpy as np
import pytest
from scipy import stats

from fxmodem import load_design
from fxmodem.sim import montecarlo
from fxmodem.sim.montecarlo import Experiment, Metric, paired_loss


def test_for_a_plain_mean_the_interval_is_students_paired_one():
    reference, fixed = np.random.default_rng(1).normal(size=(2, 20))
    loss, interval = paired_loss(Metric("mean", "", lambda score: score), reference, fixed)
    assert loss == pytest.approx(np.mean(fixed - reference))
    assert interval == pytest.approx(tuple(stats.ttest_rel(fixed, reference).confidence_interval()))


def test_for_a_root_mean_square_the_interval_covers_the_truth_95_times_in_100():
    rng, metric, covered = np.random.default_rng(1), Metric("rms", "", np.sqrt), 0
    for _ in range(1000):
        error, added = rng.normal(size=(2, 48, 16))
        _, (low, high) = paired_loss(metric, np.mean(error**2, axis=1), np.mean((error + 0.75 * added) ** 2, axis=1))
        covered += low <= 0.25 <= high
    assert covered == pytest.approx(950, abs=21)  # three standard errors


def test_the_adc_loses_what_uniform_quantisation_noise_predicts():
    design = load_design("adc", {"formats.output": "s7/6", "formats.gain": "u20/18"})
    measured = Experiment(design.block, design.params, (1,), 16).measure(design.params)
    n0, step = 0.002, 1.538 * 2**-6
    assert measured.reference == pytest.approx(-10 * np.log10(n0), abs=0.03)
    assert measured.loss == pytest.approx(10 * np.log10(1 + step**2 / 6 / n0), rel=0.04)


def test_results_depend_on_the_seed_alone(monkeypatch):
    design = load_design("adc")

    def measure(seed):
        return Experiment(design.block, design.params, (seed,), 6).measure(design.params)

    first = measure(1)
    monkeypatch.setattr("fxmodem.models.jit.core_count", lambda: 1)
    monkeypatch.setattr(montecarlo, "_KEPT_BYTES", 0)
    assert measure(1) == first != measure(2)
