"""Sequential Monte Carlo with adaptive tempering.

Particles start from a broad proposal q. They are led to the posterior p through the densities
q (p / q)^beta, as beta rises from 0 to 1, by resampling and Metropolis-Hastings moves.
"""

import math
from collections.abc import Callable, Generator

import numpy as np

from .prior import DrivePrior, Gaussian

_FIRST_DRAWS, _PARTICLES = 2048, 384
# Each rise of beta leaves this share of the particles as the effective sample size.
_EFFECTIVE_SHARE = 0.4
_MOST_STAGES = 40
# Moves after each resampling, and further ones at the end, after every other of which the particles
# are kept.
_MOVES, _FINAL_MOVES = 2, 8
# The rises of beta that are tried, as shares of what is left.
_RISES = np.geomspace(1, 1e-4, 28)


def sample_posterior(
    prior: DrivePrior, log_likelihood: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
) -> Generator[None, None, tuple[np.ndarray, float]]:
    """Samples of equal weight, and the log of the evidence over that of a typical first draw.

    It yields after each batch of likelihoods.
    """

    def evaluated(parameters: np.ndarray) -> np.ndarray:
        """Each row of parameters, followed by log q and log(p / q)."""
        samples, log_proposal, log_ratio = prior.evaluate(parameters)
        log_ratio += log_likelihood(prior.hypotheses(samples))
        return np.column_stack([parameters, log_proposal, log_ratio])

    def moved(particles: np.ndarray, beta: float) -> np.ndarray:
        parameters, log_hastings = _propose(particles[:, :-2], rng)
        proposed = evaluated(parameters)
        log_odds = (proposed[:, -2:] - particles[:, -2:]) @ [1, beta] + log_hastings
        is_accepted = log_odds > -rng.standard_exponential(len(particles))
        return np.where(is_accepted[:, None], proposed, particles)

    batches = []
    for draws in np.array_split(prior.draw(_FIRST_DRAWS, rng), _FIRST_DRAWS // _PARTICLES):
        batches.append(evaluated(draws))
        yield
    particles, beta = np.vstack(batches), 0.0
    log_evidence = -float(np.median(particles[:, -1]))
    for stage in range(_MOST_STAGES):
        top = particles[:, -1].max()
        scores = particles[:, -1] - top
        share = 1.0 if stage == _MOST_STAGES - 1 else _largest_rise((1 - beta) * scores)
        rise = share * (1 - beta)
        sums = np.exp(rise * scores).cumsum()
        log_evidence += rise * top + math.log(sums[-1] / len(sums))
        beta += rise
        systematic = (np.arange(_PARTICLES) + rng.random()) / _PARTICLES
        particles = particles[sums.searchsorted(systematic * sums[-1])]
        for _ in range(_MOVES):
            particles = moved(particles, beta)
            yield
        if share == 1:
            break
    kept = [particles]
    for _ in range(_FINAL_MOVES):
        kept.append(moved(kept[-1], 1.0))
        yield
    return prior.evaluate(np.vstack(kept[2::2])[:, :-2])[0], log_evidence


def _largest_rise(scores: np.ndarray) -> float:
    """The largest factor of these log weights that leaves enough effective particles."""
    weights = np.exp(np.maximum(np.outer(_RISES, scores), -30).astype(np.float32))
    effective = weights.sum(axis=1) ** 2 / np.einsum("ij,ij->i", weights, weights)
    is_enough = effective >= _EFFECTIVE_SHARE * _PARTICLES
    return float(_RISES[is_enough.argmax() if is_enough.any() else -1])


def _propose(parameters: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A proposal for each particle, and the log of its Hastings ratio.

    A random half take a step of differential evolution, which follows ridges and separate peaks at
    any scale. The rest are drawn from the particles' Gaussian, which mixes best in a single peak.
    """
    count, gaussian = len(parameters), Gaussian.of(parameters)
    first, second = parameters[rng.integers(count, size=(2, count))]
    stepped = parameters + np.exp(rng.uniform(-3, 0, (count, 1))) * (first - second)
    drawn, steps = gaussian.draw(count, rng), rng.random(count) < 0.5
    log_hastings = gaussian.log_density(parameters) - gaussian.log_density(drawn)
    return np.where(steps[:, None], stepped, drawn), np.where(steps, 0, log_hastings)
