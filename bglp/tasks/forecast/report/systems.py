"""What the systems are made of, and how their members did."""

from functools import partial
from itertools import cycle, product

import pandas as pd
from matplotlib.figure import Figure

from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import GREY, PALETTE, WIDTH, shorten
from bglp.stacking.outline import TUNED
from bglp.tasks.forecast.report.entrants import members_of
from bglp.tasks.forecast.report.graph import graph_plot
from bglp.tasks.forecast.report.outcome import Outcome


def systems_section(outcome: Outcome) -> Section:
    info = outcome.info
    blocks: list[Block] = []
    if any(node.inputs for node in info.graph):
        caption = "The experiment's fixed systems: members on the left, then what combines them."
        blocks.append(graph_plot("stack", caption, info.graph))
    winners = [winner for winner in info.winners if winner.system == TUNED]
    if winners and winners[0].graph:
        caption = f"{TUNED}, the winner of the search."
        if len(winners) > 1:
            caption += (
                f" Each of the {len(winners)} folds has its own; this is that of {winners[0].fold}."
            )
        blocks.append(graph_plot("tuned", caption, winners[0].graph))
    if info.graph and outcome.validated and len(members_of(info)) > 1:
        members = _members(outcome)
        drawn, left_out = outcome.drawable(members["Member"])
        caption = (
            "Each member's RMSE on validation and on test data. The closer the dots lie to a "
            "rising line, the better validation picks members. The dashed line is "
            f"{outcome.leader}.{left_out}"
        )
        draw = partial(_draw_members, outcome, members[members["Member"].isin(drawn)])
        listing = "Every member's RMSE in mg/dL, in the order of the validation data."
        blocks += [Plot("members", caption, draw, (WIDTH, 3.3))] if drawn else []
        blocks.append(Table("members", listing, members, {"Lag (min)": ".0f"}, folded=True))
    return Section("Systems", blocks + _backends(outcome), "their graphs, members and devices")


def _backends(outcome: Outcome) -> list[Block]:
    """Return a table of devices and kernels, with one row for all the systems fitted alike."""
    alike: dict[str, list[str]] = {}
    for system in outcome.info.systems:
        if system.backends and system.name in outcome.entrants:
            alike.setdefault(" | ".join(system.backends), []).append(system.name)
    rows = [(backends, ", ".join(names)) for backends, names in alike.items()]
    frame = pd.DataFrame(rows, columns=["Fitted with", "Systems"])
    caption = "The device and kernel that fitted each system. run.json has those of every member."
    return [Table("backends", caption, frame)] if alike else []


def _members(outcome: Outcome) -> pd.DataFrame:
    nodes = {node.name: node for node in outcome.info.graph}
    validation = {system.name: system.validation_rmse for system in outcome.info.systems}
    names = [member.name for member in members_of(outcome.info)]
    columns: dict[str, object] = {
        "Member": names,
        "Learner": [nodes[name].learner if name in nodes else "other" for name in names],
        "Lag (min)": pd.Series(
            [nodes[name].lag_min if name in nodes else None for name in names], dtype=float
        ),
    }
    for horizon in outcome.horizons:
        columns[f"Validation {horizon} min"] = pd.Series(
            [validation[name].get(horizon) for name in names], dtype=float
        )
        columns[f"Test {horizon} min"] = outcome.means.loc[horizon, "rmse"][names].to_numpy()
    return pd.DataFrame(columns)


def _draw_members(outcome: Outcome, members: pd.DataFrame, figure: Figure) -> None:
    panels = figure.subplots(1, len(outcome.horizons), squeeze=False)[0]
    for axes, horizon in zip(panels, outcome.horizons, strict=True):
        looks = cycle(product("os^D", PALETTE))
        for (learner, rows), (marker, colour) in zip(
            members.groupby("Learner"), looks, strict=False
        ):
            x, y = rows[f"Validation {horizon} min"], rows[f"Test {horizon} min"]
            axes.plot(
                x,
                y,
                marker,
                color=colour,
                alpha=0.8,
                markersize=5,
                markeredgewidth=0,
                label=shorten(str(learner), 24),
            )
        leader = outcome.means.loc[(horizon, outcome.leader), "rmse"]
        axes.axhline(leader, color=GREY, linestyle="--", linewidth=0.9)
        axes.set(title=f"{horizon} minutes", xlabel="Validation RMSE (mg/dL)")
        axes.grid()
    panels[0].set_ylabel("Test RMSE (mg/dL)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=5)
