"""The mean and variance of any BoTorch posterior, row by row and in any units."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

QUADRATURE_NODES = 40


def moments_of(model: Any, x: Tensor, mean_only: bool) -> tuple[Tensor, Tensor]:
    """The model's mean and variance ``[M, m]`` at designs ``[M, n]``.

    With ``mean_only`` the variance, which costs far more, is not to be used.
    """
    from gpytorch.settings import min_variance

    # GPyTorch's floor is in the outputs' own units, and would swamp small ones.
    with min_variance(-math.inf, -math.inf, -math.inf):
        return _pooled(model.posterior(x), mean_only)


def training_inputs(model: Any) -> Tensor | None:
    """The designs ``[L, n]`` that the model, or any in a list of them, was fitted to."""
    if hasattr(model, "models"):
        parts = [x for x in map(training_inputs, model.models) if x is not None]
        return torch.cat(parts) if len({x.shape[1] for x in parts}) == 1 else None
    if not getattr(model, "train_inputs", None):
        return None
    # In eval mode, BoTorch holds them as its input transform gives them.
    original = getattr(model, "_original_train_inputs", None)
    x: Tensor = model.train_inputs[0] if model.training or original is None else original
    return x.flatten(0, -2)


def _pooled(posterior: Any, mean_only: bool) -> tuple[Tensor, Tensor]:
    """A list's parts side by side, and a fully Bayesian model's samples as one mixture."""
    from botorch.posteriors.fully_bayesian import GaussianMixturePosterior
    from botorch.posteriors.posterior_list import PosteriorList
    from botorch.posteriors.transformed import TransformedPosterior

    if isinstance(posterior, PosteriorList):
        means, variances = zip(*(_pooled(p, mean_only) for p in posterior.posteriors), strict=True)
        return torch.cat(means, -1), torch.cat(variances, -1)
    transforms, inner = [], posterior
    while isinstance(inner, TransformedPosterior) and (parts := _parts_of(inner)):
        transforms.append(parts[0])
        inner = parts[1]
    try:
        mean = posterior.mean
        variance = torch.zeros_like(mean) if mean_only else posterior.variance
    except NotImplementedError:  # Bilog and Power give no moments
        mean, variance = _by_quadrature(inner.mean, inner.variance, transforms[::-1])
    if isinstance(inner, GaussianMixturePosterior):
        return mean.mean(-3), variance.mean(-3) + mean.var(-3, correction=0)
    return mean, variance


def _parts_of(transformed: Any) -> tuple[Any, Any] | None:
    """The transform and the posterior under it. They are private, so a later BoTorch may lack
    them, and then only the transforms that give their own moments work."""
    parts = (
        getattr(transformed, "_sample_transform", None),
        getattr(transformed, "_posterior", None),
    )
    return None if None in parts else parts


def standard_deviation(variance: Tensor) -> Tensor:
    """With a finite slope at 0, which is where an ensemble's members agree."""
    return variance.clamp(min=torch.finfo(variance.dtype).tiny).sqrt()


def _by_quadrature(mean: Tensor, variance: Tensor, transforms: list[Any]) -> tuple[Tensor, Tensor]:
    """The moments of a normal variable after the transforms, by the Gauss–Hermite rule."""
    nodes, weights = (
        mean.new_tensor(part).view(-1, *[1] * mean.dim())
        for part in np.polynomial.hermite_e.hermegauss(QUADRATURE_NODES)
    )
    values, weights = mean + nodes * standard_deviation(variance), weights / weights.sum()
    for transform in transforms:
        # A root is not defined below 0, and ends there at 0.
        defined = ~transform(values.detach()).isnan()
        values = transform(torch.where(defined, values, 1.0)) * defined
    mean = (weights * values).sum(0)
    return mean, (weights * (values - mean).square()).sum(0)
