"""Hands the baselines' tensors to their kernels as NumPy views."""

import numpy as np
import torch
from torch import Tensor

from torch_eral.kernels.baselines import BaselineKernels
from torch_eral.kernels.cpu.backend import view, views
from torch_eral.kernels.cpu.decomposition import difference_runs, replace_runs
from torch_eral.kernels.cpu.launch import launch
from torch_eral.kernels.cpu.niching import niche_runs
from torch_eral.ops.decomposition import Neighbourhoods
from torch_eral.ops.niching import Frame
from torch_eral.ops.random import threshold
from torch_eral.ops.variation import Operators, Space


class NumbaBaselineKernels(BaselineKernels):
    @staticmethod
    def select_by_niche(
        f: Tensor,
        standing: Tensor,
        frame: Frame,
        directions: Tensor,
        keys: Tensor,
        generation: int,
        precision: torch.dtype,
    ) -> tuple[Tensor, Frame]:
        runs, total, n_obj = f.shape
        picks = np.empty((runs, len(directions)), np.int64)
        updated = [part.copy() for part in views(frame)]
        inputs = views((f, standing, directions, directions.float(), keys))
        real = np.empty(0, np.float32 if precision == torch.float32 else np.float64)
        cost = total * (60 + total * n_obj // 16)
        launch(niche_runs, runs, cost, *inputs, generation, real, *updated, picks)
        return torch.from_numpy(picks), Frame(*map(torch.from_numpy, updated))

    @staticmethod
    def vary_by_difference(
        x: Tensor,
        keys: Tensor,
        generation: int,
        space: Space,
        operators: Operators,
        neighbourhoods: Neighbourhoods,
        scale_factor: float,
    ) -> Tensor:
        parents = view(x)
        children = np.empty_like(parents)
        runs, size, n_var = parents.shape
        launch(
            difference_runs,
            runs,
            size * (40 + 3 * n_var),
            parents,
            children,
            view(keys),
            generation,
            *views(space[:3]),
            view(neighbourhoods.members),
            threshold(neighbourhoods.probability),
            parents.dtype.type(scale_factor),
            threshold(operators.crossover_probability),
            parents.dtype.type(operators.mutation_index + 1),
            threshold(operators.mutation_probability),
        )
        return torch.from_numpy(children)

    @staticmethod
    def replace_holders(
        f: Tensor,
        standing: Tensor,
        ideal: Tensor,
        weights: Tensor,
        keys: Tensor,
        generation: int,
        neighbourhoods: Neighbourhoods,
        limit: int,
    ) -> tuple[Tensor, Tensor]:
        size, n_obj = weights.shape
        holders, updated = np.empty((len(f), size), np.int64), view(ideal).copy()
        inputs = views((f, standing, weights, neighbourhoods.members, keys))
        settings = (generation, threshold(neighbourhoods.probability), min(limit, size))
        cost = size * (30 + size * n_obj // 5)
        launch(replace_runs, len(f), cost, *inputs, *settings, updated, holders)
        return torch.from_numpy(holders), torch.from_numpy(updated)
