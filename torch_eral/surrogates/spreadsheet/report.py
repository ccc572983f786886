"""Suggestions as they are printed. Only what was measured is said of the levels."""

import math
import textwrap
from collections.abc import Mapping

import torch
from torch import Tensor

from torch_eral.arguments import listed
from torch_eral.problems.preferences import level_tensor, signs
from torch_eral.problems.variables import Choice, Real, Shares, Variable
from torch_eral.results.pooling import undominated
from torch_eral.results.printing import LINE_WIDTH, MOST_ROWS_SHOWN, aligned, counted
from torch_eral.surrogates.domain import CPU
from torch_eral.surrogates.spreadsheet.plan import Plan
from torch_eral.surrogates.spreadsheet.pool import share_digits, significant_digits
from torch_eral.surrogates.spreadsheet.sheet import text_of

POOR, GOOD = 0.3, 0.7  # in cross-validated R²


def report(plan: Plan, fit: Mapping[str, float]) -> str:
    parts = (_reading(plan), _best_rows(plan), _models(plan, fit), _batch(plan))
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _reading(plan: Plan) -> list[str]:
    """How the table was understood."""
    experiments, domain = plan.experiments, plan.experiments.domain
    measured = experiments.y.isfinite()
    counts = {
        "under way": ~measured.any(1),
        "with a result missing": measured.any(1) & ~measured.all(1),
        "outside the variables' values": domain.excess(experiments.x) > 0,
    }
    extras = [f"{int(rows.sum()):,} {what}" for what, rows in counts.items() if rows.any()]
    heading = f"{experiments.sheet.table.source}: {counted(len(measured), 'row')}"
    if experiments.candidates is not None:
        extras.append(counted(len(experiments.candidates.x), "candidate"))
    source = "the table" if experiments.candidates is None else "the candidates"
    rows = [
        [
            name,
            f"from {source}" if name in experiments.inferred else "as stated",
            _values(plan, kind),
        ]
        for name, kind in experiments.variables.items()
    ]
    lines = [", ".join([heading, *extras]), *aligned([["variable", "", "values"], *rows])]
    if experiments.unused:
        unused = (f"{title} ({reason})" for title, reason in experiments.unused.items())
        lines += _wrapped(f"Not used: {listed(unused)}.")
    return lines + [
        line for note in (*experiments.notes, *_percents(plan)) for line in _wrapped(note)
    ]


def _values(plan: Plan, kind: Variable) -> str:
    if isinstance(kind, Choice):
        texts = listed(map(text_of, kind.values))
        return texts if len(kind.values) > 1 else f"always {texts}"
    is_rounded = plan.experiments.candidates is None
    if isinstance(kind, Shares):
        ranges = (f"{low:g} to {high:g}" for low, high in zip(kind.lower, kind.upper, strict=True))
        step = f", in steps of {10.0 ** -share_digits(kind):g}" * is_rounded
        return f"shares of {kind.total:g}{step}: {listed(ranges)}"
    text = f"{text_of(kind.lower)} to {text_of(kind.upper)}" + " on a log scale" * kind.log
    if kind.step is not None:
        return f"{text} in steps of {text_of(kind.step)}"
    if is_rounded and isinstance(kind, Real) and kind.log:
        return f"{text}, to {significant_digits(kind)} digits"
    return text


def _percents(plan: Plan) -> list[str]:
    """A spreadsheet keeps 70% as 0.7, so its owner may give either."""
    fields, levels = plan.experiments.fields, torch.cat(_levels(plan)).T
    return [
        f"{name} is read as shown, so 45% is 45: are its levels meant to be below 1%?"
        for name, given in zip(plan.goals.objective_names, levels, strict=True)
        if name in fields
        and fields[name].kind == "percent"
        and 0 < given.nan_to_num().abs().max() <= 1
    ]


def _best_rows(plan: Plan) -> list[str]:
    """The complete rows that no other dominates, those that meet a level first."""
    experiments, findings, names = plan.experiments, plan.findings, plan.goals.objective_names
    sign, rows = signs(plan.goals, CPU), experiments.y.isfinite().all(1).nonzero().flatten()
    if len(rows) == 0:
        return []
    f = findings.judged[rows]
    front = torch.from_numpy(undominated((f * sign).numpy()))
    rows, f = rows[front], f[front]
    aspiration, reservation = _levels(plan)
    over_aspiration, over_reservation = (
        ((f.unsqueeze(1) - levels) * sign).nan_to_num(-math.inf).amax(-1)
        for levels in (aspiration, reservation)
    )
    meets = {
        "aspiration": (
            (over_aspiration <= 0) & (over_reservation <= 0) & over_aspiration.isfinite()
        ).any(1),
        "reservation": ((over_reservation <= 0) & over_reservation.isfinite()).any(1),
    }
    marks = [next((word for word in meets if meets[word][i]), "") for i in range(len(f))]
    order = sorted(range(len(f)), key=lambda i: (not marks[i], float(f[i, 0] * sign[0])))
    noisy = [name for name, is_noisy in zip(names, findings.noisy, strict=True) if is_noisy]
    table = [["line" if experiments.sheet.path else "row", *experiments.fields]]
    table[0] += [*(f"{name} (model)" for name in noisy), "meets" * any(marks)]
    for i in order[:MOST_ROWS_SHOWN]:
        row = experiments.rows[rows[i]]
        cells = [field.texts[row] for field in experiments.fields.values()]
        means = [f"{float(f[i, names.index(name)]):.4g}" for name in noisy]
        table.append([str(experiments.sheet.table.rows[row].line), *cells, *means, marks[i]])
    shown = f" ({MOST_ROWS_SHOWN} of {len(f):,})" * (len(f) > MOST_ROWS_SHOWN)
    lines = [f"Best rows so far{shown}:", *aligned(table)]
    if noisy:
        lines += _wrapped(
            f"The values of {listed(noisy)} {'look' if findings.wants_replicate else 'are'} noisy, "
            "so the rows are judged by the model's mean, and not by their luckiest measurement."
        )
    if not any(marks) and not reservation.isnan().all():
        partial = experiments.y.isfinite().any(1) & experiments.y.isnan().any(1)
        kind = "complete row" if partial.any() else "row"
        lines += _wrapped(f"No {kind} meets all reservation levels yet.")
    return lines


def _models(plan: Plan, fit: Mapping[str, float]) -> list[str]:
    if not fit:
        return []
    rows = [["objective", "values", "cross-validated R²", ""]]
    counts = plan.experiments.y.isfinite().sum(0).tolist()
    for (name, score), count in zip(fit.items(), counts, strict=True):
        word = "good" if score >= GOOD else "fair" if score >= POOR else "poor"
        rows.append([name, f"{count:,}", "unknown" if math.isnan(score) else f"{score:.2f}", word])
    lines = ["Fit of the models, on rows left out in turn (1 is perfect):", *aligned(rows)]
    if poor := [row[0] for row in rows[1:] if row[-1] == "poor"]:
        lines += _wrapped(
            f"Warning: the fit for {listed(poor)} is poor, so do not rely on those predictions. "
            "The suggestions are then mostly exploration, and more rows should mend it."
        )
    return lines


def _batch(plan: Plan) -> list[str]:
    columns = {name: list(map(text_of, values)) for name, values in plan.settings().items()}
    heading = f"Next {counted(len(plan.x), 'experiment')}"
    if plan.why_start:
        heading += ", a space-filling start:"
        notes = [plan.why_start]
    else:
        heading, notes = f"{heading}, with predictions ± one standard deviation:", []
        means, deviations = (part.T.tolist() for part in plan.predictions())
        for name, *moments in zip(plan.goals.objective_names, means, deviations, strict=True):
            columns[name] = list(map(_estimate, *moments))
    if len(plan.x) < plan.wanted:
        notes.append("No other experiment is left to suggest.")
    table = aligned([list(columns), *map(list, zip(*columns.values(), strict=True))])
    return [heading, *table, *(line for note in notes for line in _wrapped(note))]


def _estimate(mean: float, deviation: float) -> str:
    """To two digits of the deviation.

    >>> _estimate(71.26, 12.3), _estimate(0.05123, 0.00084), _estimate(3.21e-9, 4e-10)
    ('71 ± 12', '0.05123 ± 0.00084', '3.21e-09 ± 4e-10')
    """
    digits = 1 - math.floor(math.log10(deviation))
    if -6 <= digits <= 7:
        return " ± ".join(f"{round(v, digits) + 0.0:.{max(digits, 0)}f}" for v in (mean, deviation))
    return f"{round(mean, digits):.12g} ± {deviation:.2g}"


def _levels(plan: Plan) -> list[Tensor]:
    return [level_tensor(points, CPU) for points in plan.preferences]


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, LINE_WIDTH, initial_indent="  ", subsequent_indent="  ")
