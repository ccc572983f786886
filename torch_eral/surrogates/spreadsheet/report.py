"""Suggestions as they are printed. Only what was measured is said of the levels."""

import math
import textwrap
from collections.abc import Mapping

import torch
from torch import Tensor

from torch_eral.arguments import listed
from torch_eral.problems.constraints import Constraint
from torch_eral.problems.variables import Choice, Real, Shares, Variable, columns
from torch_eral.results.pooling import undominated
from torch_eral.results.printing import LINE_WIDTH, MOST_ROWS_SHOWN, aligned, counted
from torch_eral.surrogates.spreadsheet.kinds import significant_digits
from torch_eral.surrogates.spreadsheet.plan import Plan
from torch_eral.surrogates.spreadsheet.sheet import text_of

POOR, GOOD = 0.3, 0.7  # in cross-validated R²
MOST_FOLLOWERS_SHOWN = 3
LONG_SHOT_NOTE = "long shot"


def report(plan: Plan, fit: Mapping[str, float]) -> str:
    parts = (_reading(plan), _best_rows(plan), _models(plan, fit), _batch(plan))
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _reading(plan: Plan) -> list[str]:
    """How the table was understood."""
    experiments = plan.experiments
    reading, measured = experiments.reading, experiments.measurements.y.isfinite()
    counts = {
        "under way": ~measured.any(1),
        "with a result missing": measured.any(1) & ~measured.all(1),
        "outside the variables' values": experiments.outside,
        "against a rule": ~experiments.runnable.met(experiments.measurements.x),
    }
    extras = [f"{int(rows.sum()):,} {what}" for what, rows in counts.items() if rows.any()]
    heading = f"{reading.sheet.table.source}: {counted(len(measured), 'row')}"
    if experiments.candidates is not None:
        extras.append(counted(len(experiments.candidates.x), "candidate"))
    source = "from the table" if experiments.candidates is None else "from the candidates"
    rows = [
        [name, "as stated" if name in experiments.stated else source, _values(plan, name, kind)]
        for name, kind in experiments.variables.items()
    ]
    notes = [*_kept(plan), *_wanted(plan)]
    if reading.unused:
        notes.append(f"Not used: {listed(f'{t} ({why})' for t, why in reading.unused.items())}.")
    notes += [*experiments.notes, *_percents(plan)]
    lines = [", ".join([heading, *extras]), *aligned([["variable", "", "values"], *rows])]
    return lines + [line for note in notes for line in _wrapped(note)]


def _values(plan: Plan, name: str, kind: Variable) -> str:
    if isinstance(kind, Choice):
        texts = listed(map(text_of, kind.values))
        return texts if len(kind.values) > 1 else f"always {texts}"
    experiments = plan.experiments
    pattern = experiments.runnable.pattern
    parts = [column for column in columns(experiments.variables) if column.key == name]
    digits, first = pattern.digits.get(parts[0].name), parts[0]
    step = getattr(kind, "step", None) or (None if digits is None else float(f"1e{-digits}"))
    steps = f" in steps of {text_of(step)}" if step else ""
    if isinstance(kind, Shares):
        ranges = (f"{part.lower:g} to {part.upper:g}" for part in parts)
        return f"shares of {kind.total:g}{steps and ','}{steps}: {listed(ranges)}"
    text = f"{first.lower:.12g} to {first.upper:.12g}" + " on a log scale" * first.log
    if name in pattern.computed:
        return f"{text}, worked out from the others"
    if not step and experiments.candidates is None and isinstance(kind, Real) and kind.log:
        return f"{text}, to {significant_digits(kind)} digits"
    return text + steps


def _kept(plan: Plan) -> list[str]:
    """What the suggestions keep to, beyond each variable's values."""
    experiments = plan.experiments
    followers: dict[str, list[str]] = {}
    for follower in experiments.followers:
        followers.setdefault(follower.category, []).append(follower.name)
    notes = [f"Tied to {category}: {listed(names)}." for category, names in followers.items()]
    relations = experiments.runnable.pattern.relations
    notes += [f"Kept as in the table: {relation.as_rule()}." for relation in relations]
    if notes:
        notes.append("To vary such columns freely, state them as variables.")
    return notes + [f"Rule: {text}" for text in experiments.runnable.texts]


def _wanted(plan: Plan) -> list[str]:
    """The targets and limits, and the objectives that are settings."""
    aims = plan.aims
    notes = [
        f"The levels of {name} are distances from its target, {text_of(target)}."
        for name, target in zip(aims.objective_names, aims.targets, strict=True)
        if target is not None
    ]
    if aims.constraints:
        notes.append(f"Limits: {listed(map(_limit, aims.constraints))}.")
    if settings := [name for name in dict.fromkeys(aims.outputs) if name not in plan.outputs]:
        notes.append(f"Set by you, and so known exactly: {listed(settings)}.")
    return notes


def _limit(constraint: Constraint) -> str:
    name, lower, upper = constraint.name, text_of(constraint.lower), text_of(constraint.upper)
    if constraint.is_equality:
        return f"{name} within {constraint.tolerance:g} of {upper}"
    if len(constraint.sides) > 1:
        return f"{name} from {lower} to {upper}"
    return f"{name} at least {lower}" if constraint.sides == ("min",) else f"{name} at most {upper}"


def _percents(plan: Plan) -> list[str]:
    """A spreadsheet keeps 70% as 0.7, so its owner may give either."""
    fields, goal = plan.experiments.reading.results, plan.goal
    given = [*torch.cat(goal.levels).T, *torch.stack(goal.limits[:2]).T]
    targets = [*goal.targets, *[None] * len(plan.aims.constraints)]
    return [
        f"{name} is read as shown, so 45% is 45: is what you ask of it meant to be below 1%?"
        for name, levels, target in zip(plan.aims.outputs, given, targets, strict=True)
        if name in fields
        and fields[name].kind == "percent"
        and 0 < abs(target or levels.nan_to_num(0, 0, 0).abs().max()) <= 1
    ]


def _best_rows(plan: Plan) -> list[str]:
    """The complete, allowed rows that no other dominates. Those that meet a level come first."""
    reading, measurements = plan.experiments.reading, plan.experiments.measurements
    y = measurements.judged
    if not (complete := y.isfinite().all(1)).any():
        return []
    if not len(rows := (complete & plan.allowed(y)).nonzero().flatten()):
        return ["No complete row keeps all limits and rules yet."]
    rows = rows[torch.from_numpy(undominated(plan.goal.objectives(y[rows]).numpy()))]
    f = plan.goal.objectives(y[rows])
    marks = _levels_met(f, *plan.goal.levels)
    order = sorted(range(len(f)), key=lambda i: (not marks[i], float(f[i, 0])))
    noisy = {name: output for name, output in plan.outputs.items() if measurements.noisy[output]}
    fields = dict(sorted((reading.settings | reading.results).items(), key=lambda e: e[1].index))
    table = [[reading.sheet.table.row_word, *fields]]
    table[0] += [*(f"{name} (model)" for name in noisy), "meets" * any(marks)]
    for i in order[:MOST_ROWS_SHOWN]:
        row = reading.rows[rows[i]]
        cells = [field.texts[row] for field in fields.values()]
        means = [f"{float(y[rows[i], output]):.4g}" for output in noisy.values()]
        table.append([str(reading.sheet.table.rows[row].line), *cells, *means, marks[i]])
    shown = f" ({MOST_ROWS_SHOWN} of {len(f):,})" * (len(f) > MOST_ROWS_SHOWN)
    within = " within the limits" * bool(plan.aims.constraints)
    lines = [f"Best rows so far{within}{shown}:", *aligned(table)]
    if noisy:
        lines += _wrapped(
            f"The values of {listed(noisy)} {'look' if measurements.wants_replicate else 'are'} "
            "noisy, so the rows are judged by the model's mean, and not by their luckiest value."
        )
    if not any(marks) and not plan.goal.levels[1].isnan().all():
        kind = "complete row" if (y.isfinite().any(1) & ~complete).any() else "row"
        lines += _wrapped(f"No {kind}{within} meets all reservation levels yet.")
    return lines


def _levels_met(f: Tensor, aspiration: Tensor, reservation: Tensor) -> list[str]:
    """For minimised ``f [M, k]`` and levels ``[P, k]``: the better level that a row meets."""
    over_aspiration, over_reservation = (
        (f.unsqueeze(1) - levels).nan_to_num(-math.inf).amax(-1)
        for levels in (aspiration, reservation)
    )
    meets = {
        "aspiration": (over_aspiration <= 0) & (over_reservation <= 0) & over_aspiration.isfinite(),
        "reservation": (over_reservation <= 0) & over_reservation.isfinite(),
    }
    return [next((word for word in meets if meets[word][i].any()), "") for i in range(len(f))]


def _models(plan: Plan, fit: Mapping[str, float]) -> list[str]:
    if not fit:
        return []
    rows = [["result", "values", "cross-validated R²", ""]]
    for name, score in fit.items():
        count = int(plan.experiments.measurements.y[:, plan.outputs[name]].isfinite().sum())
        word = "good" if score >= GOOD else "fair" if score >= POOR else "poor"
        rows.append([name, f"{count:,}", "unknown" if math.isnan(score) else f"{score:.2f}", word])
    lines = ["Fit of the models, on rows left out in turn (1 is perfect):", *aligned(rows)]
    if poor := [row[0] for row in rows[1:] if row[-1] == "poor"]:
        lines += _wrapped(
            f"Warning: the fit for {listed(poor)} is poor, so do not rely on those predictions. "
            "The suggestions are then mostly exploration, and more rows should mend it."
            + " If you set such a column yourself, state it as a variable."
            * (len(fit) > 1)
        )
    return lines


def _batch(plan: Plan) -> list[str]:
    experiments, count = plan.experiments, len(plan.batch.x)
    hidden = {follower.name for follower in experiments.followers[MOST_FOLLOWERS_SHOWN:]}
    shown = [[n, *map(text_of, values)] for n, values in plan.settings().items() if n not in hidden]
    sheet, listing = experiments.reading.sheet, experiments.reading.listing
    if listing is not None and listing.sheet is sheet:
        lines = (str(sheet.table.rows[row].line) for row in plan.listed_rows)
        shown.insert(0, [sheet.table.row_word, *lines])
    heading = f"Next {counted(count, 'experiment')}"
    if plan.why_start:
        heading += ", a space-filling start:"
        notes = [plan.why_start]
    else:
        heading, notes = f"{heading}, with predictions ± one standard deviation:", []
        predictions = plan.predictions()
        shown += [[name, *map(_estimate, *predictions[name])] for name in plan.outputs]
    if any(plan.long_shots):
        shown.append(["", *(LONG_SHOT_NOTE * is_long_shot for is_long_shot in plan.long_shots)])
        notes.append(
            "A long shot only fills the batch: the models give it under one chance in fifty of "
            "improving on the table and the rows above it."
        )
    if count < plan.wanted:
        notes.append("No other experiment is left to suggest.")
    table = aligned(list(map(list, zip(*shown, strict=True))))
    return [heading, *table, *(line for note in notes for line in _wrapped(note))]


def _estimate(mean: float, deviation: float) -> str:
    """To two digits of the deviation.

    >>> _estimate(71.26, 12.3), _estimate(0.05123, 0.00084), _estimate(3.21e-9, 4e-10)
    ('71 ± 12', '0.05123 ± 0.00084', '3.21e-09 ± 4e-10')
    """
    if not 0 < deviation < math.inf:
        return f"{mean:.4g} ± {deviation:g}"
    digits = 1 - math.floor(math.log10(deviation))
    if -6 <= digits <= 7:
        return " ± ".join(f"{round(v, digits) + 0.0:.{max(digits, 0)}f}" for v in (mean, deviation))
    return f"{round(mean, digits):.12g} ± {deviation:.2g}"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, LINE_WIDTH, initial_indent="  ", subsequent_indent="  ")
