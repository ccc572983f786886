"""Comparing algorithms: indicators for one result, and whole studies with their reports."""

from torch_eral.study.file import read_study
from torch_eral.study.indicators import (
    hypervolume,
    igd_plus,
    normalize_hypervolume,
    share_in_region,
    true_scenario,
)
from torch_eral.study.pairs import draw_pairs
from torch_eral.study.plan import Instance, Study
from torch_eral.study.regions import pooled_front
from torch_eral.study.report import write_report
from torch_eral.study.runner import Outcome, run_study

__all__ = [
    "Instance",
    "Outcome",
    "Study",
    "draw_pairs",
    "hypervolume",
    "igd_plus",
    "normalize_hypervolume",
    "pooled_front",
    "read_study",
    "run_study",
    "share_in_region",
    "true_scenario",
    "write_report",
]
