"""ln Z from the log-likelihoods (temperature, sample) of a ladder that runs from β = 1 to β = 0."""

import numpy as np

from hpcgaps._types import Floats


def thermodynamic(betas: Floats, log_likelihoods: Floats) -> float:
    """∫ ⟨ln L⟩ dβ, by the trapezoid rule with its end corrections, since d⟨ln L⟩/dβ is the variance.

    The variable is ln β, in which a Gaussian peak's integrand is constant. The last step, to β = 0, is a stepping
    stone: a prior that allows loud signals gives ln L a mean and a variance there that no quadrature can follow.
    """
    warm, mean, variance = betas[:-1], log_likelihoods[:-1].mean(axis=1), log_likelihoods[:-1].var(axis=1)
    steps, values = -np.diff(np.log(warm)), warm * (mean - mean[0])
    slopes = values + warm**2 * variance
    deficit = np.sum(steps * (values[:-1] + values[1:]) / 2 + steps**2 * np.diff(slopes) / 12)
    return float((1 - warm[-1]) * mean[0] + deficit) + stepping_stone(betas[-2:], log_likelihoods[-2:])


def thermodynamic_coarse(betas: Floats, log_likelihoods: Floats) -> float:
    """The same on every other rung. The difference is the paper's measure of the ladder's error."""
    rungs = np.unique(np.r_[0 : len(betas) : 2, len(betas) - 2, len(betas) - 1])
    return thermodynamic(betas[rungs], log_likelihoods[rungs])


def stepping_stone(betas: Floats, log_likelihoods: Floats) -> float:
    """The product of the ratios of neighbouring rungs (Xie et al. 2011), which needs no quadrature."""
    exponents = -np.diff(betas)[:, None] * log_likelihoods[1:]
    highest = exponents.max(axis=1, keepdims=True)  # SciPy's logsumexp would take as long as a step of the ladder
    return float(np.sum(highest[:, 0] + np.log(np.exp(exponents - highest).mean(axis=1))))


def estimates(betas: Floats, log_likelihoods: Floats) -> Floats:
    """All three, or NaN without a ladder."""
    rules = (thermodynamic, thermodynamic_coarse, stepping_stone)
    return np.array([rule(betas, log_likelihoods) if len(betas) > 1 else np.nan for rule in rules])
