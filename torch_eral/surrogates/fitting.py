"""BoTorch's Gaussian processes, set up for smooth objectives with little or no noise."""

import warnings
from typing import Any

import torch
from torch import Tensor

FIT_ITERATIONS = 30
# Variances, as shares of an output's own. BoTorch's usual floor of 1e-4 would blur a narrow region.
LEAST_NOISE, FIRST_NOISE = 1e-6, 1e-3
OUTPUT_SCALES = (1e-2, 1e3)


def fit_model(x: Tensor, y: Tensor, lower: Tensor, upper: Tensor) -> Any:
    """Independent Matérn 5/2 processes for outputs ``y [M, m]`` at ``x [M, n]``.

    The fit starts from fixed values and draws no random numbers.
    """
    from botorch.models import SingleTaskGP
    from botorch.models.transforms import Normalize, Standardize
    from botorch.models.utils.gpytorch_modules import get_covar_module_with_dim_scaled_prior
    from botorch.optim.fit import fit_gpytorch_mll_scipy
    from gpytorch.constraints import Interval
    from gpytorch.kernels import ScaleKernel
    from gpytorch.likelihoods import GaussianLikelihood
    from gpytorch.mlls import ExactMarginalLogLikelihood

    outputs = torch.Size(y.shape[1:] if y.shape[1] > 1 else [])
    kernel = get_covar_module_with_dim_scaled_prior(x.shape[1], outputs, use_rbf_kernel=False)
    noise = Interval(LEAST_NOISE, 1.0, initial_value=FIRST_NOISE)
    scale = Interval(*OUTPUT_SCALES, initial_value=1.0)
    bounds = torch.stack([lower, torch.where(upper > lower, upper, lower + 1)])
    with warnings.catch_warnings(), torch.enable_grad():
        warnings.simplefilter("ignore")  # about the capped iterations and constant outputs
        model = SingleTaskGP(
            x,
            y,
            likelihood=GaussianLikelihood(noise_constraint=noise, batch_shape=outputs),
            covar_module=ScaleKernel(kernel, outputscale_constraint=scale, batch_shape=outputs),
            input_transform=Normalize(x.shape[1], bounds=bounds),
            outcome_transform=Standardize(y.shape[1], min_stdv=1e-100),  # units may be tiny
        )
        evidence = ExactMarginalLogLikelihood(model.likelihood, model)
        fit_gpytorch_mll_scipy(evidence.train(), options={"maxiter": FIT_ITERATIONS})
    return model.eval().requires_grad_(False)
