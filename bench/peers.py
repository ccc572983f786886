"""Other libraries on DTLZ2, each with its own implementation of the problem.

Each function prepares a job of N(G + 1) evaluations a run. Compiling is done here, untimed.
"""

import numpy as np
import torch

PARTITIONS = {2: 49, 3: 12, 5: 6}  # of the lattices with 50, 91 and 210 directions


def pygmo_moead(n_obj, size, generations):
    import pygmo

    def job():
        population = pygmo.population(pygmo.dtlz(2, dim=n_obj + 9, fdim=n_obj), size, seed=1)
        moead = pygmo.moead(generations, neighbours=size // 10, seed=1)
        pygmo.algorithm(moead).evolve(population)

    return job


def pymoo_nsga3(n_obj, size, generations):
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.util.ref_dirs import get_reference_directions

    directions = get_reference_directions("das-dennis", n_obj, n_partitions=PARTITIONS[n_obj])
    return _pymoo(NSGA3(directions, pop_size=size), n_obj, generations)


def pymoo_rnsga2(n_obj, size, generations):
    from pymoo.algorithms.moo.rnsga2 import RNSGA2

    aspiration = np.full((1, n_obj), n_obj**-0.5 - 0.15)
    return _pymoo(RNSGA2(aspiration, pop_size=size), n_obj, generations)


def _pymoo(algorithm, n_obj, generations):
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    problem = get_problem("dtlz2", n_var=n_obj + 9, n_obj=n_obj)
    return lambda: minimize(problem, algorithm, ("n_gen", generations + 1), seed=1)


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
