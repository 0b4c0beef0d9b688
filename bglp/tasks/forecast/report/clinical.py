"""What the errors would mean to a patient: the error grids and the field's other metrics."""

import math
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bglp.evaluate import cg_ega
from bglp.evaluate.options import NO_SEG_TABLE
from bglp.report.error_grids import draw_clarke, draw_dts, draw_parkes, draw_surveillance
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import WIDTH
from bglp.tasks.forecast.report.metric import Metric
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.report.significance import stars_and_terms

_METRICS = (
    *(Metric(name) for name in ("grmse", "mae", "mape")),
    *(Metric(name, maximise=True) for name in ("r2", "mcc", "time_gain", "dts_a")),
    Metric("seg_risk"),
    Metric("seg_no_risk", maximise=True),
)


def clinical_section(outcome: Outcome) -> Section:
    blocks: list[Block] = [_grids(outcome, horizon) for horizon in outcome.pictured_horizons]
    if outcome.risks is None:
        blocks.append(f"{NO_SEG_TABLE}.")
    blocks += [_metrics(outcome), _zones(outcome)]
    if not outcome.scoring.every_min:
        blocks.append(_cg_ega(outcome))
    return Section("Clinical accuracy", blocks, "error grids, gRMSE, MAE and other metrics")


def _parkes_patients(outcome: Outcome) -> dict[int, set[str]]:
    """Return the patients whom each diabetes type's Parkes grid judges.

    Someone of no known type is on both.
    """
    types = {
        one.id: one.diabetes_type or outcome.info.diabetes_type for one in outcome.info.patients
    }
    judged = {kind: {who for who, own in types.items() if own in (kind, None)} for kind in (1, 2)}
    return {kind: people for kind, people in judged.items() if people & {*outcome.panels.patients}}


def _by_type(outcome: Outcome) -> str:
    if not any(person.diabetes_type for person in outcome.info.patients):
        return ""
    return " Each Parkes grid has the patients of its diabetes type, and any of no known type."


def _grids(outcome: Outcome, horizon: int) -> Plot:
    judged = _parkes_patients(outcome)
    grids = [partial(draw_clarke), *(partial(draw_parkes, kind=kind) for kind in judged)]
    grids.append(partial(draw_dts))
    caption = (
        f"Error grids for {outcome.leader} at {horizon} minutes: the patients' test points, first "
        "seed. Brighter cells hold more points, and points beyond an edge are drawn on it."
        f"{_by_type(outcome)}{outcome.panels.remark}"
    )
    if outcome.risks is not None:
        grids.append(partial(draw_surveillance, risks=outcome.risks))
        caption += (
            " Surveillance risk runs from none (green) through slight, moderate and great to "
            "extreme."
        )

    rows = 2 if len(grids) > 3 else 1
    columns = math.ceil(len(grids) / rows)

    def draw(figure: Figure) -> None:
        panels = list(outcome.panels.select([outcome.leader], horizon))
        for position, grid in enumerate(grids):
            people = judged.get(grid.keywords.get("kind", 0))
            pairs = [(x.truth, x.forecast[0]) for x in panels if not people or x.patient in people]
            axes = figure.add_subplot(rows, columns, position + 1)
            grid(axes, *np.concatenate(pairs, axis=1))
            if position % columns:
                axes.set_ylabel("")

    width = min(WIDTH, 3.4 * columns)
    return Plot(f"error_grids_{horizon}", caption, draw, (width, rows * width / columns + 0.3))


def _metrics(outcome: Outcome) -> Table:
    scoring = outcome.scoring
    metrics = [metric for metric in _METRICS if metric.name in outcome.means]
    standings = {
        metric.header: pd.concat({h: outcome.standing(metric, h) for h in outcome.horizons})
        for metric in metrics
    }
    spreads = {header: f"SD of {header}" for header in standings}
    columns = {header: own["mean"] for header, own in standings.items()}
    columns |= {spreads[header]: own["sd"] for header, own in standings.items()}
    frame = pd.DataFrame(columns).rename_axis(["Minutes", "System"]).swaplevel().reset_index()
    best, worse = (
        {x: list(own[flag]) for x, own in standings.items()} for flag in ("best", "worse")
    )
    above = f"{scoring.adverse_above:g}"
    above = f"{above} and over" if scoring.adverse_above_inclusive else f"over {above}"
    caption = (
        "Mean ± SD over the patients for whom each metric is defined. gRMSE weighs more a forecast "
        "that is too high in a low, or too low in a high. MCC scores the call that glucose "
        f"will be under {scoring.adverse_below:g} or {above} mg/dL. Time gain is the horizon less "
        "the delay with which the forecast follows the sensor."
        f"{stars_and_terms(outcome, worse)}"
    )
    formats = {metric.header: metric.style for metric in metrics}
    return Table("metrics", caption, frame, formats, spreads=spreads, best=best, starred=worse)


def _zones(outcome: Outcome) -> Table:
    judged, shares = _parkes_patients(outcome), outcome.patients.copy()
    for kind, people in judged.items():
        others = ~shares.index.isin(people, level="patient")
        shares.loc[others, shares.columns.str.startswith(f"parkes{kind}_")] = np.nan
    grids = {"clarke": "Clarke"} | {f"parkes{kind}": f"Parkes {kind}" for kind in judged}
    grids["dts"] = "DTS"
    headers = {
        f"{grid}_{zone.lower()}": f"{title} {zone}"
        for grid, title in grids.items()
        for zone in "ABCDE"
    }
    caption = "Percentage of points in each zone of the error grids: the mean over patients."
    frame = outcome.summary(headers, shares.groupby(["horizon_min", "system"]).mean())
    return Table("zones", caption + _by_type(outcome), frame, folded=True)


def _cg_ega(outcome: Outcome) -> Table:
    headers = {
        f"cg_ega_{verdict}_{key}": f"{band.capitalize()}: {verdict}"
        for key, band in cg_ega.RANGES.items()
        for verdict in cg_ega.VERDICTS
    }
    caption = (
        "CG-EGA, which judges a forecast's rate of change with its level: the percentage of points "
        "in each range of the reading, as the mean over patients. The rules are those of "
        "dotXem/CG-EGA, a little milder than the paper's."
    )
    formats = dict.fromkeys(headers.values(), ".1f")
    return Table("cg_ega", caption, outcome.summary(headers), formats, folded=True)
