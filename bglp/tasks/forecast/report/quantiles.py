"""How good the quantiles are by pinball loss, and whether they can be taken at their word."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd
from matplotlib.figure import Figure

from bglp.evaluate.quantiles import quantile_column, under
from bglp.report.blocks import Format, p_value, shown
from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import GREY, PALETTE, WIDTH, shorten
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.metric import PINBALL
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.utils.wording import listed, named

_MOST_DRAWN = 4


@dataclass(frozen=True)
class _Standing:
    """The scores of the entrants that have quantiles, on the patients for whom all of them do."""

    outcome: Outcome

    @cached_property
    def patients(self) -> pd.DataFrame:
        """The loss and the shares under each quantile, by horizon, system and patient."""
        each = self.outcome.patients.filter([PINBALL.name, *self.shares])
        if PINBALL.name not in each:
            return each.iloc[:0]
        having = each[PINBALL.name].dropna().index.unique("system")
        each = each[each.index.isin(having.intersection(self.outcome.ranked), level="system")]
        return each[PINBALL.comparable(each[PINBALL.name]).notna()]

    @cached_property
    def means(self) -> pd.DataFrame:
        return self.patients.groupby(["horizon_min", "system"]).mean()

    @cached_property
    def ranked(self) -> list[str]:
        loss = self.means[PINBALL.name].groupby("system").mean()
        return list(loss.sort_values(kind="stable").index)

    @cached_property
    def best(self) -> dict[int, str]:
        """The system with the lowest pinball loss at each horizon."""
        return self.means[PINBALL.name].unstack("system").idxmin(axis="columns").to_dict()

    @property
    def shares(self) -> dict[str, float]:
        """The level of each metric that counts the readings under a quantile."""
        return {under(level): level for level in self.outcome.info.quantiles}


def quantiles_remark(outcome: Outcome) -> Iterator[str]:
    """Yield the section's result in a sentence, unless the answer has given it."""
    standing = _Standing(outcome)
    if standing.patients.empty or outcome.metric == PINBALL:
        return
    loss = standing.means[PINBALL.name]
    lowest = (
        f"{shown(loss[horizon, name])} mg/dL at {horizon} minutes ({name})"
        for horizon, name in standing.best.items()
    )
    yield f"Over the quantiles {_levels(outcome)}, the lowest pinball loss is {listed(lowest)}."


def quantiles_section(outcome: Outcome) -> Section:
    standing = _Standing(outcome)
    if standing.patients.empty:
        return Section("Quantiles", [])
    introduction = (
        f"The pinball loss is the mean over the levels {_levels(outcome)}. It is least for "
        "quantiles that are both calibrated and close together. Calibrated means that a tenth of "
        "the readings are at or under q0.1, and likewise at every level."
    )
    if lacking := [name for name in outcome.ranked if name not in standing.ranked]:
        introduction += f" Left out, as they have no quantiles: {named(lacking)}."
    drawn = [name for name in standing.ranked if name != PERSISTENCE][:_MOST_DRAWN]
    colours = dict(zip(drawn, PALETTE, strict=False))
    colours |= {PERSISTENCE: GREY} if PERSISTENCE in standing.ranked else {}
    caption = (
        "Calibration: the share of readings at or under each quantile, less its level, as a mean "
        "over patients. Above 0 the quantile is too high, and below 0 too low. The faint lines are "
        f"each patient's, for {next(iter(colours))}."
    )
    blocks: list[Block] = [
        introduction,
        _losses(standing),
        Plot("quantiles", caption, partial(_draw, standing, colours), (WIDTH, 3.2)),
        *_tests(standing),
    ]
    return Section("Quantiles", blocks, "their pinball loss and calibration")


def _levels(outcome: Outcome) -> str:
    return listed(outcome.info.quantiles)


def _losses(standing: _Standing) -> Table:
    def source(name: str) -> str:
        system = standing.outcome.systems[name]
        if system.role == "outside":
            return "its table"
        return "the model" if system.own_quantiles else "held-out errors"

    shares = {name: f"% under {quantile_column(x)}" for name, x in standing.shares.items()}
    spread = standing.patients[PINBALL.name].groupby(["horizon_min", "system"]).std()
    means = standing.means.assign(SD=spread).sort_values(["horizon_min", PINBALL.name])
    is_best = [standing.best[horizon] == name for horizon, name in means.index]
    frame = means.rename(columns={PINBALL.name: PINBALL.header, **shares})
    frame = frame.rename_axis(["Minutes", "System"]).swaplevel().reset_index()
    frame.insert(2, "Quantiles from", frame["System"].map(source))
    return Table(
        "quantiles",
        "Pinball loss as mean ± SD over patients, and the mean share of readings at or under each "
        "quantile.",
        frame,
        dict.fromkeys(shares.values(), ".1f"),
        spreads={PINBALL.header: "SD"},
        best={PINBALL.header: is_best},
    )


def _tests(standing: _Standing) -> list[Table]:
    """Return a table that tests each system against its reference, or else against the best."""
    outcome = standing.outcome
    tests = pd.concat(outcome.tests("wilcoxon", x, PINBALL) for x in standing.best)
    if not outcome.references:
        best = tests["horizon_min"].map(standing.best)
        turned = tests[tests["system_a"] == best]
        turned = turned.assign(
            system_a=turned["system_b"],
            system_b=turned["system_a"],
            difference=-turned["difference"],
            difference_low=-turned["difference_high"],
            difference_high=-turned["difference_low"],
        )
        tests = pd.concat([tests[tests["system_b"] == best], turned])
    headers = {
        "system_a": "System",
        "horizon_min": "Minutes",
        "system_b": "Against",
        "difference": "Extra pinball loss",
        "difference_low": "95% from",
        "difference_high": "95% to",
        "ranks_favour": "Ranks favour",
        "p_adjusted": "Adjusted p",
        "unequal": "Also differs in",
        "note": "Note",
    }
    frame = tests.sort_values(["horizon_min", "difference"])[list(headers)].rename(columns=headers)
    caption = (
        "Paired differences in pinball loss, in mg/dL, as a mean over patients. The p-values are "
        "Wilcoxon's, with Holm's adjustment for the pairs that comparison.csv has at that horizon; "
        "the intervals are not adjusted."
    )
    formats: dict[str, Format] = {"Adjusted p": p_value}
    frame = frame.dropna(axis=1, how="all")
    return [Table("quantile_tests", caption, frame, formats)] if len(frame) else []


def _draw(standing: _Standing, colours: dict[str, str], figure: Figure) -> None:
    panels = figure.subplots(1, len(standing.best), sharey=True, squeeze=False)[0]
    shares, levels = list(standing.shares), list(standing.shares.values())
    percent = [100 * level for level in levels]
    first, first_colour = next(iter(colours.items()))
    for axes, horizon in zip(panels, standing.best, strict=True):
        axes.axhline(0, color=GREY, linestyle="--", linewidth=0.9)
        each = standing.patients.loc[(horizon, first), shares] - percent
        axes.plot(levels, each.T, ".-", color=first_colour, alpha=0.15, linewidth=0.7)
        for name, colour in colours.items():
            axes.plot(
                levels, standing.means.loc[(horizon, name), shares] - percent, "o-", color=colour
            )
        axes.set(title=f"{horizon} minutes", xlabel="Level", xlim=(0, 1))
    panels[0].set_ylabel("Share under it, less the level (%)")
    lines = panels[0].lines[-len(colours) :]
    figure.legend(lines, map(shorten, colours), loc="outside lower center", ncols=3)
