"""How often the verdict is right on other people's problems: `python bench/verdicts.py [WHICH]`.

Each problem has three boxes that its front runs through, and two that are out of reach if its
front is known well enough. Every method gets the default number of evaluations. Prints Markdown:

right:    the share of runs that say "in the box", where the front is in it.
refused:  the share that say "out of reach" or found nothing feasible there, and call it settled.
IGD+:     from the front in the box to the run's designs, in box widths: a geometric mean.
settled:  the share of runs that refuse a box that is out of reach, and call it settled.

Needs pymoo and moocore, and no network. Fronts and pymoo's runs are cached as they end, so an
interrupted call resumes. The package's own algorithms are run afresh every time.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from outside.cache import DEFAULT_CACHE
from outside.cases import load_cases
from outside.peers import PEERS, score_peer
from outside.scores import score, summarise
from tqdm import tqdm


def read_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("which", nargs="*", help="problems, groups, tuning or held-out")
    parser.add_argument("--only-default", action="store_true", help="skip eral and pymoo")
    parser.add_argument("--by-problem", action="store_true", help="add a row for each problem")
    parser.add_argument("--seeds", type=int, default=5, help="for each box (default: 5)")
    parser.add_argument("--peer-seeds", type=int, default=3, help="for pymoo (default: 3)")
    parser.add_argument("--cache", type=Path, default=DEFAULT_CACHE, help="(default: out/verdicts)")
    arguments = parser.parse_args()
    if min(arguments.seeds, arguments.peer_seeds) < 1:
        parser.error("--seeds and --peer-seeds must be at least 1")
    try:
        return arguments, load_cases(arguments.which, arguments.cache)
    except ValueError as error:
        parser.error(str(error))


def choose_methods(arguments):
    """Functions from a case to its score, by name."""
    methods = {"default": partial(score, seeds=range(arguments.seeds))}
    if not arguments.only_default:
        methods["eral"] = partial(methods["default"], algorithm="eral")
        seeds = range(arguments.peer_seeds)
        for peer in PEERS:
            methods[peer] = partial(score_peer, peer=peer, seeds=seeds, cache=arguments.cache)
    return methods


def sections(cases, by_problem):
    """The names of the problems in each row of the table."""
    rows = {case.name: [case.name] for case in cases if by_problem}
    for label_of in (
        lambda case: case.group,
        lambda case: "**held out**" if case.held_out else "**tuning**",
        lambda case: "**all**",
    ):
        for case in cases:
            rows.setdefault(label_of(case), []).append(case.name)
    return rows


def percent(share):
    return "" if np.isnan(share) else f"{share:.1%}"


def print_table(rows, scores):
    print(
        "| Problems | Method | Right | Refused | Refused, settled | IGD+ | True refusals settled |"
    )
    print("|---|---|--:|--:|--:|--:|--:|")
    for label, names in rows.items():
        heading = label if names == [label] else f"{label} ({len(names)})"
        for method, by_name in scores.items():
            *on_front, igd, true_refusals = summarise([by_name[name] for name in names])
            cells = heading, method, *map(percent, on_front), f"{igd:.4f}", percent(true_refusals)
            print("|", " | ".join(cells), "|")
            heading = ""


def main():
    warnings.filterwarnings("ignore", "(?s).*evaluations? failed")  # CTP divides 0 by 0 on a bound
    arguments, cases = read_arguments()
    scores = {
        method: {case.name: run(case) for case in tqdm(cases, method, leave=False, disable=None)}
        for method, run in choose_methods(arguments).items()
    }
    print_table(sections(cases, arguments.by_problem), scores)
    beaten = {name for runs in scores.values() for name, one in runs.items() if one.contradicts}
    if beaten:
        sys.exit(f"A run beat the reference front of {sorted(beaten)}, so its boxes are wrong")


if __name__ == "__main__":
    main()
