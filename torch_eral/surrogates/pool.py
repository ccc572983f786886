"""The designs to choose from where no candidates are listed."""

from itertools import compress

import torch
from torch import Tensor

from torch_eral.surrogates.acquisition import Acquisition, Outcomes, shortlist
from torch_eral.surrogates.domain import CPU, Domain, as_doubles
from torch_eral.surrogates.goal import Goal
from torch_eral.surrogates.measurements import Measurements
from torch_eral.surrogates.rays import RAYS

SAMPLE, MOST_SAMPLES = 2048, 32
GENERATIONS, MORE_PER_VARIABLE, MOST_GENERATIONS = 8, 2, 48
CHILDREN, KEPT_PER_RAY, AIM_EVERY = 512, 8, 4
MOVES = (0.005, 0.5)  # the least and largest deviation of a mutation, in shares of a range
CROSSOVER = 0.2  # the chance that a child takes a variable from its other parent
NEWTON_STEPS, NUDGE = 4, 1e-3  # the slopes are measured once, over this share of each range
TOLERANCE_USED = 0.8  # the share of an equality's tolerance that a design is brought within


def draw_pool(domain: Domain, taken: Tensor, seed: int) -> Tensor:
    """New designs ``[C, n]``: all that there are, or else an even sample."""
    if domain.every is not None:
        return domain.every[domain.is_new(domain.every, taken)]
    engine, x = domain.sobol(seed), taken[:0]
    for _ in range(MOST_SAMPLES):  # rules may leave few designs of each sample
        sample = domain.at(engine.draw(SAMPLE, dtype=torch.float64))
        x = torch.cat([x, domain.new_designs(sample, torch.cat([taken, x]))])
        if len(x) >= SAMPLE // 4:
            break
    return x


def refine(
    measurements: Measurements,
    goal: Goal,
    acquisition: Acquisition,
    x: Tensor,
    generator: torch.Generator,
) -> Tensor:
    """Designs on the predicted front, bred from the promising ``x [C, n]`` and the known ones.

    A sample is too thin to hold the best of many variables.
    """
    domain, taken = measurements.domain, measurements.x
    x = torch.cat([x, acquisition.rivals])
    hopes = acquisition.hopes(x)
    generations = min(MOST_GENERATIONS, GENERATIONS + MORE_PER_VARIABLE * x.shape[1])
    for generation in range(generations):
        if generation % AIM_EVERY == 0:
            rays = acquisition.aim(hopes)
        rows = shortlist(hopes, rays, RAYS, KEPT_PER_RAY)
        children = domain.from_inputs(_breed(domain, domain.inputs(x[rows]), generator))
        children = domain.new_designs(_onto_equalities(measurements, goal, children), taken)
        x = torch.cat([x[rows], children])
        pairs = zip(hopes, acquisition.hopes(children), strict=True)
        hopes = Outcomes(*(torch.cat([old[rows], new]) for old, new in pairs))
    new = domain.is_new(x, taken).nonzero()[:, 0]
    if len(new) == 0:
        return x[new]
    return x[new[shortlist(Outcomes(*(part[new] for part in hopes)), rays, RAYS, RAYS // 4)]]


def _breed(domain: Domain, parents: Tensor, generator: torch.Generator) -> Tensor:
    """Half the children move towards or away from a second parent, which follows the front.

    The others cross with it and mutate a few variables. All are `Domain.inputs`.
    """
    rows = torch.randint(len(parents), [2, CHILDREN], generator=generator, device=CPU)
    first, second = parents[rows]
    crossed, mutated, how_far, label = first.new_empty(4, *first.shape).uniform_(
        generator=generator
    )
    normal = torch.empty_like(first).normal_(generator=generator)
    sizes = as_doubles([column.upper + 1 for column in domain.columns])
    moved = first + normal * MOVES[0] * (MOVES[1] / MOVES[0]) ** how_far
    moved = torch.where(domain.categorical, (label * sizes).floor(), moved)
    is_moved = (mutated < 1 / len(sizes)) | (mutated == mutated.amin(1, keepdim=True))
    mutants = torch.where(is_moved, moved, torch.where(crossed < CROSSOVER, second, first))
    blends = first + (second - first) * normal[:, :1] * how_far[:, :1] * ~domain.categorical
    children = torch.cat([blends[: CHILDREN // 2], mutants[CHILDREN // 2 :]])
    return torch.where(domain.categorical, children, children.clamp(0, 1))


def _onto_equalities(measurements: Measurements, goal: Goal, x: Tensor) -> Tensor:
    """The designs ``x [C, n]`` after Newton steps towards where the models meet the equalities."""
    domain, (lower, upper, tolerance) = measurements.domain, goal.limits
    equal, free = lower == upper, domain.adjustable
    if not (equal.any() and free.any()):
        return x
    models = list(compress(measurements.models[len(goal.maximize) :], equal))
    allowed = TOLERANCE_USED * tolerance[equal]

    def errors(inputs: Tensor) -> Tensor:
        designs = domain.unrounded(inputs)
        return torch.stack([m.values(m.mean(designs)) for m in models], 1) - lower[equal]

    inputs = domain.inputs(x)
    nudges = NUDGE * free.double().diag()[free]
    slopes = torch.stack([errors(inputs + nudge) for nudge in nudges], 2)
    slopes = (slopes - errors(inputs).unsqueeze(2)) / NUDGE
    sizes = slopes.norm(dim=2).clamp(min=1e-300)  # so that no equality's units matter
    for _ in range(NEWTON_STEPS):
        error = errors(inputs)
        error = ((error - error.clamp(-allowed, allowed)) / sizes).unsqueeze(2)
        moving = (inputs[:, free] > 0) & (inputs[:, free] < 1)  # a variable on its bound stays
        step = torch.linalg.pinv(slopes / sizes.unsqueeze(2) * moving.unsqueeze(1)) @ error
        inputs[:, free] = (inputs[:, free] - step[..., 0]).clamp(0, 1)
        x = domain.from_inputs(inputs)
        inputs = domain.inputs(x)
    return x
