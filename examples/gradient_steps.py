"""Gradient steps on 500 variables, beside a search without them that is charged as much."""

import torch_eral as te

ASPIRATION, RESERVATION = [0.35, 0.15], [0.65, 0.45]
CHARGE = 3  # a forward and a backward pass, in evaluations


def main(n_var: int = 500, generations: int = 120) -> tuple[te.Result, te.Result]:
    problem = te.get_problem("zdt1", n_var=n_var)
    stepped = te.solve(problem, ASPIRATION, RESERVATION, generations=generations, gradient=0.25)
    print(stepped, end="\n\n")

    charged = stepped.evaluations + CHARGE * stepped.gradient_evaluations
    pop_size = stepped.x.shape[2]
    plain = te.solve(problem, ASPIRATION, RESERVATION, generations=charged // pop_size)
    print(plain)
    return stepped, plain


if __name__ == "__main__":
    main()
