"""Other libraries on DTLZ2, each with its own implementation of the problem if it has one.

Each function prepares a job of N(G + 1) evaluations a run. Compiling is done here, untimed.
The job of a library that makes one run at a time returns its final objective values.
"""

import numpy as np
import torch

PARTITIONS = {2: 49, 3: 12, 5: 6}  # of the lattices with 50, 91 and 210 directions


def pygmo_moead(n_obj, size, generations, seed=1):
    import pygmo

    def job():
        population = pygmo.population(pygmo.dtlz(2, dim=n_obj + 9, fdim=n_obj), size, seed=seed)
        moead = pygmo.moead(generations, neighbours=size // 10, seed=seed)
        return pygmo.algorithm(moead).evolve(population).get_f()

    return job


def dtlz2(x, n_obj):
    """In NumPy, for the libraries that have none of their own."""
    angles, radius = x[:, : n_obj - 1] * (np.pi / 2), 1 + ((x[:, n_obj - 1 :] - 0.5) ** 2).sum(1)
    f = np.repeat(radius[:, None], n_obj, 1)
    f[:, :-1] *= np.cumprod(np.cos(angles), 1)[:, ::-1]
    f[:, 1:] *= np.sin(angles)[:, ::-1]
    return f


def fcmaes_mode(n_obj, size, generations, seed=1):
    """Its population must be a multiple of 4, so it gets a larger one for fewer generations."""
    from fcmaes.modecpp import MODE_C
    from scipy.optimize import Bounds

    rows, bounds = size + -size % 4, Bounds([0.0] * (n_obj + 9), [1.0] * (n_obj + 9))

    def job():
        mode = MODE_C(n_obj, 0, bounds, popsize=rows, rg=np.random.default_rng(seed))
        for _ in range(size * (generations + 1) // rows):
            mode.tell(dtlz2(mode.ask(), n_obj))
        return dtlz2(mode.population(), n_obj)

    return job


def pymoo_nsga3(n_obj, size, generations, seed=1):
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.util.ref_dirs import get_reference_directions

    directions = get_reference_directions("das-dennis", n_obj, n_partitions=PARTITIONS[n_obj])
    return _pymoo(NSGA3(directions, pop_size=size), n_obj, generations, seed)


def pymoo_rnsga2(n_obj, size, generations, seed=1):
    from pymoo.algorithms.moo.rnsga2 import RNSGA2

    aspiration = np.full((1, n_obj), n_obj**-0.5 - 0.15)
    return _pymoo(RNSGA2(aspiration, pop_size=size), n_obj, generations, seed)


def _pymoo(algorithm, n_obj, generations, seed):
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    problem = get_problem("dtlz2", n_var=n_obj + 9, n_obj=n_obj)
    return lambda: minimize(problem, algorithm, ("n_gen", generations + 1), seed=seed).pop.get("F")


def evox_rvea(n_obj, size, generations, device, runs=1, compiled=False):
    """More than one run is vmapped."""
    import evox
    from evox.algorithms import RVEA
    from evox.problems.numerical import DTLZ2
    from evox.workflows import StdWorkflow

    def workflow():
        with torch.device(device):
            low, high = torch.zeros(n_obj + 9), torch.ones(n_obj + 9)
            rvea = RVEA(size, n_obj, low, high, max_gen=generations, device=device)
            made = StdWorkflow(rvea, DTLZ2(d=n_obj + 9, m=n_obj), device=device)
            made.init_step()
        return made

    torch.compiler.reset()
    if runs == 1:
        single = workflow()
        first = {name: value.clone() for name, value in single.state_dict().items()}
        step = evox.compile(single.step) if compiled else single.step

        def job(steps=generations):
            single.load_state_dict(first)
            for _ in range(steps):
                step()

    else:
        workflows = [workflow() for _ in range(runs)]
        parameters, buffers = torch.func.stack_module_state(workflows)
        step = evox.vmap(evox.use_state(workflows[0].step), randomness="different")
        step = evox.compile(step) if compiled else step

        def job(steps=generations):
            state = parameters | buffers
            for _ in range(steps):
                state = step(state)

    job(3)
    return job
