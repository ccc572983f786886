"""A car's crashworthiness (RE34) with 100 true evaluations, as if each were a long simulation."""

import torch_eral as te
from torch_eral.surrogates import solve_expensive

ASPIRATION, RESERVATION = [1669, 6.6, 0.04], [1679, 8.0, 0.11]


def main(budget: int = 100) -> te.Result:
    # With checkpoint="crash.npz", each evaluation is saved at once and a second call goes on.
    result = solve_expensive(te.get_problem("re34"), ASPIRATION, RESERVATION, budget=budget)
    print(result, end="\n\n")
    print(result[0, 0].representatives(5))
    return result


if __name__ == "__main__":
    main()
