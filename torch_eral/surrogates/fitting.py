"""A Gaussian process for one output, whatever its units and the kinds of its variables."""

import math
import warnings

import torch
from torch import Tensor

from torch_eral.surrogates.domain import CPU, Domain

FIT_ITERATIONS = 30
MOST_FITTED = 256  # rows that set the hyperparameters; all rows inform the predictions
LOG_SCALES = (-14.0, 7.0)
# Noise is a variance, as a share of the output's own. BoTorch's usual floor of 1e-4 would blur
# a narrow region.
LEAST_NOISE = 1e-6
LOG_NOISE_PRIOR = (-5.0, 2.0)
BLOCK = 2**18  # covariances that are computed at once


class Process:
    """A model of the finite values among ``y [M]`` at the designs ``x [M, n]``.

    BoTorch fits the hyperparameters, from fixed first values and without random numbers. The
    predictions come from one Cholesky factor, since a search asks for them thousands of times.

    Attributes:
        varies: Whether the values differ at all.
        scale: Their standard deviation, or else their size.
        noise: The standard deviation of a measurement. With ``exact`` it is held near 0.
        log_evidence: The logarithm of how probable the values are under this model.
    """

    @torch.inference_mode(False)  # the fit takes gradients, whatever mode the caller is in
    def __init__(self, domain: Domain, x: Tensor, y: Tensor, *, exact: bool = False) -> None:
        x, y, self._domain = x[y.isfinite()], y[y.isfinite()], domain
        # The model spans the bounds and whatever evidence lies beyond them.
        least, most = domain.inputs(x).aminmax(dim=0)
        self._ends = least.clamp(max=0), most.clamp(min=1)
        self._inputs = self._inputs_of(x)
        self._offset = float(y.mean())
        self.varies = bool(y.max() > y.min())
        self.scale = float(y.std()) if self.varies else abs(self._offset) or 1.0
        standard = ((y - self._offset) / self.scale).unsqueeze(1)
        with CPU:  # GPyTorch makes its tensors on the default device
            noise = self._fit(standard, exact)
        self.noise = self.scale * math.sqrt(noise)
        covariance = self._kernel.forward(self._inputs, self._inputs)
        covariance.diagonal().add_(noise)
        self._root = torch.linalg.cholesky(covariance)
        self._whitened = torch.linalg.solve_triangular(self._root, standard, upper=False)[:, 0]
        misfit = self._whitened.square().sum() / 2
        self.log_evidence = -float(misfit + self._root.diagonal().log().sum())

    def predict(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and standard deviation ``[M]`` at designs ``[M, n]``, without the noise."""
        means, variances = [], []
        for inputs in self._inputs_of(x).split(BLOCK // len(self._inputs)):
            mean, explained = self._condition(inputs)
            means.append(mean)
            variances.append(self._kernel.variances(inputs) - explained.square().sum(0))
        return torch.cat(means), self.scale * torch.cat(variances).clamp(min=0).sqrt()

    def sample(self, x: Tensor, normal: Tensor) -> Tensor:
        """Joint draws ``[M, S]`` at designs ``[M, n]``, from standard ``normal [M, S]`` ones."""
        inputs = self._inputs_of(x)
        mean, explained = self._condition(inputs)
        covariance = self._kernel.forward(inputs, inputs) - explained.T @ explained
        covariance.diagonal().add_(LEAST_NOISE / 10)  # against rounding
        root: Tensor = torch.linalg.cholesky(covariance)
        return mean.unsqueeze(1) + self.scale * root @ normal

    def _inputs_of(self, x: Tensor) -> Tensor:
        least, most = self._ends
        return (self._domain.inputs(x) - least) / (most - least)

    def _condition(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The mean ``[M]``, and a root ``[L, M]`` of the covariance that the data explain."""
        cross = self._kernel.forward(self._inputs, inputs)
        explained = torch.linalg.solve_triangular(self._root, cross, upper=False)
        return self._offset + self.scale * (self._whitened @ explained), explained

    def _fit(self, standard: Tensor, exact: bool) -> float:
        """Set the kernel by the values ``[M, 1]``, and give their noise."""
        from botorch.models import SingleTaskGP
        from botorch.optim.fit import fit_gpytorch_mll_scipy
        from gpytorch.constraints import GreaterThan
        from gpytorch.likelihoods import GaussianLikelihood
        from gpytorch.means import ZeroMean
        from gpytorch.mlls import ExactMarginalLogLikelihood
        from gpytorch.priors import NormalPrior

        from torch_eral.surrogates.kernel import MixedKernel

        self._kernel = MixedKernel(self._domain.categorical)
        floor = GreaterThan(LEAST_NOISE, transform=torch.exp, inv_transform=torch.log)
        likelihood = GaussianLikelihood(noise_constraint=floor).to(standard)
        likelihood.raw_noise.data.fill_(LOG_SCALES[0] if exact else LOG_NOISE_PRIOR[0])
        likelihood.register_prior("noise_prior", NormalPrior(*LOG_NOISE_PRIOR), _log_noise)
        likelihood.requires_grad_(not exact)
        count = min(len(standard), MOST_FITTED)
        rows = [row * len(standard) // count for row in range(count)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the capped iterations and constant outputs
            model = SingleTaskGP(
                self._inputs[rows],
                standard[rows],
                likelihood=likelihood,
                mean_module=ZeroMean(),
                covar_module=self._kernel,
                outcome_transform=None,
            )
            evidence = ExactMarginalLogLikelihood(likelihood, model).train()
            free = [name for name, value in evidence.named_parameters() if value.requires_grad]
            fit_gpytorch_mll_scipy(
                evidence,
                bounds=dict.fromkeys(free, LOG_SCALES),
                options={"maxiter": FIT_ITERATIONS},
            )
        model.requires_grad_(False)
        return float(likelihood.noise)


def _log_noise(likelihood: torch.nn.Module) -> Tensor:
    return likelihood.get_parameter("noise_covar.raw_noise")
