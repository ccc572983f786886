"""A Gaussian process for one output, whatever its units and the kinds of its variables."""

import math
from typing import Any

import torch
from torch import Tensor

from torch_eral.surrogates.covariance import Covariance, log_priors
from torch_eral.surrogates.domain import Domain, as_doubles
from torch_eral.surrogates.warping import Warp, plausible_warps

FIT_ITERATIONS = 30
MOST_FITTED = 256  # rows that set the hyperparameters; all rows inform the predictions
LOG_SCALES = (-18.0, 7.0)
# Noise is a variance, as a share of the output's own. The usual floor of 1e-4 would blur a narrow
# region, and no equality would be met.
LEAST_NOISE = 1e-8
LOG_NOISE_PRIOR = (-5.0, 2.0)
DECISIVE = 3.0  # in the logarithm of the evidence: odds of 20 to 1
NEARLY_EXACT = 0.01  # an error, as a share of the values' median deviation
BLOCK = 2**18  # covariances that are computed at once


class GaussianProcess:
    """A model of the values ``y [M]`` at the designs ``x [M, n]``, on the scale of a ``warp``.

    It predicts scores: warped values, in standard deviations from their mean. `values` turns
    scores into the output's own units. The fit uses no random numbers.

    Attributes:
        noise: The standard deviation of a measurement's score. With ``exact`` it is held near 0.
        log_evidence: The logarithm of how probable the values are under this model.
    """

    @torch.inference_mode(False)  # the fit takes gradients, whatever mode the caller is in
    def __init__(
        self, domain: Domain, x: Tensor, y: Tensor, warp: Warp, *, exact: bool = False
    ) -> None:
        self._domain, self.warp = domain, warp
        # The model spans the bounds and whatever evidence lies beyond them.
        least, most = domain.features(x).aminmax(dim=0)
        self._ends = least.clamp(max=0), most.clamp(min=1)
        self._features, warped = self._features_of(x), warp.apply(y)
        varies = bool(y.max() > y.min())
        self._offset = float(warped.mean() if varies else warped[0])
        self._scale = float(warped.std()) if varies else abs(self._offset) or 1.0
        scores = (warped - self._offset) / self._scale
        logs = _fit(domain.categorical_features, self._features, scores, exact)
        self._covariance = Covariance(domain.categorical_features, logs[:-1])
        self.noise = math.sqrt(LEAST_NOISE + math.exp(logs[-1]))
        self._root = _root_of(self._covariance(self._features, self._features), self.noise**2)
        self._weights = torch.cholesky_solve(scores.unsqueeze(1), self._root)[:, 0]
        slopes = float(warp.log_slopes(y).sum()) - len(y) * math.log(self._scale)
        self.log_evidence = slopes - float(_misfit(scores, self._weights, self._root))

    def values(self, scores: Tensor) -> Tensor:
        return self.warp.undo(self._offset + self._scale * scores)

    def median_error(self) -> float:
        """That of a warped value which is predicted from all the others."""
        errors = self._weights / torch.cholesky_inverse(self._root).diagonal()
        return self._scale * float(errors.abs().median())

    def mean(self, x: Tensor) -> Tensor:
        """The mean score ``[M]`` at a few designs ``[M, n]``."""
        return self._covariance(self._features_of(x), self._features) @ self._weights

    def predict(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and standard deviation ``[M]`` at designs ``[M, n]``, without the noise."""
        means, variances = [], []
        for features in self._features_of(x).split(BLOCK // len(self._features)):
            mean, explained = self._condition(features)
            means.append(mean)
            variances.append(self._covariance.variances(features) - explained.square().sum(0))
        return torch.cat(means), torch.cat(variances).clamp(min=0).sqrt()

    def sample(self, x: Tensor, normal: Tensor) -> Tensor:
        """Joint draws ``[M, S]`` at designs ``[M, n]``, from standard ``normal [M, S]`` ones."""
        features = self._features_of(x)
        mean, explained = self._condition(features)
        covariance = self._covariance(features, features) - explained.T @ explained
        return mean.unsqueeze(1) + _root_of(covariance, LEAST_NOISE / 100) @ normal

    def _features_of(self, x: Tensor) -> Tensor:
        least, most = self._ends
        return (self._domain.features(x) - least) / (most - least)

    def _condition(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The mean ``[M]``, and a root ``[L, M]`` of the covariance that the data explain."""
        cross = self._covariance(self._features, features)
        return self._weights @ cross, torch.linalg.solve_triangular(self._root, cross, upper=False)


def best_process(domain: Domain, x: Tensor, y: Tensor) -> GaussianProcess:
    """The model of ``y [M]`` on its own scale, unless a warp explains the values far better."""
    plain, warps = GaussianProcess(domain, x, y, Warp()), plausible_warps(y)
    # The floor on the noise would favour a warp even where the plain model is all but exact.
    if not warps or plain.median_error() < NEARLY_EXACT * (y - y.median()).abs().median():
        return plain
    warped = (GaussianProcess(domain, x, y, warp) for warp in warps)
    best = max(warped, key=lambda process: process.log_evidence)
    return best if best.log_evidence > plain.log_evidence + DECISIVE else plain


def _fit(categorical: Tensor, features: Tensor, scores: Tensor, exact: bool) -> Tensor:
    """The most probable logarithms of the covariance's scales and, last, of the noise."""
    from scipy.optimize import minimize

    count = min(len(scores), MOST_FITTED)
    rows = [row * len(scores) // count for row in range(count)]
    features, scores = features[rows], scores[rows]
    mean, deviation = as_doubles([*log_priors(len(categorical)), LOG_NOISE_PRIOR]).T

    @torch.enable_grad()
    def loss(point: Any) -> tuple[float, Any]:
        logs = as_doubles(point).requires_grad_()
        noise = (LEAST_NOISE + logs[-1].exp()).expand(count).diag()
        covariance = Covariance(categorical, logs[:-1])(features, features) + noise
        root = _root_of(covariance.detach(), 0.0)
        weights = torch.cholesky_solve(scores.unsqueeze(1), root)[:, 0]
        # The misfit's derivative by the covariance, which is quicker than autograd's of the root.
        slopes = (torch.cholesky_inverse(root) - weights.outer(weights)) / 2
        prior = ((logs - mean) / deviation).square().sum() / 2
        (gradient,) = torch.autograd.grad((slopes * covariance).sum() + prior, logs)
        value = _misfit(scores, weights, root) + prior.detach()
        return float(value) / count, gradient.numpy() / count

    noise = (LOG_SCALES[0], LOG_SCALES[0]) if exact else LOG_SCALES
    bounds = [LOG_SCALES] * (len(mean) - 1) + [noise]
    options = {"maxiter": FIT_ITERATIONS}
    found = minimize(
        loss, mean.numpy(), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return as_doubles(found.x)


def _misfit(scores: Tensor, weights: Tensor, root: Tensor) -> Tensor:
    """The negative logarithm of the scores' likelihood, less a constant."""
    return scores @ weights / 2 + root.diagonal().log().sum()


def _root_of(covariance: Tensor, jitter: float) -> Tensor:
    """The Cholesky factor, with ``jitter`` on the diagonal, or more where rounding demands it."""
    root: Tensor
    while True:
        root, failed = torch.linalg.cholesky_ex(
            covariance.diagonal_scatter(covariance.diagonal() + jitter)
        )
        if not failed:
            return root
        if jitter > 1:
            raise ValueError("the values are too large to model: rescale them")
        jitter = max(10 * jitter, LEAST_NOISE)
