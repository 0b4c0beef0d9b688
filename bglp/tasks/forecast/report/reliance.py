"""Which inputs the systems rely on, and whether insulin and meals move them the right way."""

from collections.abc import Sequence

import pandas as pd

from bglp.report.page import Block, Section, Table
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.run_info import Reliance, Response
from bglp.utils.wording import listed

# In mg/dL: less is lost in the noise of the sample, or too small for a sensor to show.
_LEAST_RELIANCE = 0.1
_LEAST_RESPONSE = 0.5
_USUALLY = 0.8
_ADDED = {"bolus": "{:g} U of insulin", "carbs": "{:g} g of carbs"}
_EXPECTED = {"bolus": -1, "carbs": 1}
_VERBS = {-1: "lower", 1: "raise"}


def reliance_section(outcome: Outcome) -> Section:
    """Report what the run measured of its systems' inputs, following the leading system."""
    reliance, responses = (
        _frame(outcome, rows) for rows in (outcome.info.reliance, outcome.info.responses)
    )
    blocks: list[Block] = []
    if not reliance.empty:
        blocks += [_relied_on(reliance), _reliance_table(reliance)]
    if not responses.empty:
        blocks += [_responses(responses), _responses_table(responses)]
    elif blocks:
        blocks.append(
            "No response to insulin or carbs was measured: that needs a run that uses logged "
            "boluses or meals."
        )
    return Section("Inputs", blocks, "what the systems rely on")


def _frame(outcome: Outcome, rows: Sequence[Reliance | Response]) -> pd.DataFrame:
    """The entrants' rows, in the order of the leaderboard."""
    shown = [row for row in rows if row.system in outcome.ranked]
    shown.sort(key=lambda row: (row.horizon_min, outcome.ranked.index(row.system)))
    return pd.DataFrame([row.model_dump() for row in shown])


def _relied_on(reliance: pd.DataFrame) -> str:
    system, horizon = reliance["system"].iloc[0], reliance["horizon_min"].iloc[0]
    own = reliance[(reliance["system"] == system) & (reliance["horizon_min"] == horizon)]
    increase = own.set_index("input")["rmse_increase"].sort_values(ascending=False)
    used, idle = increase[increase >= _LEAST_RELIANCE], increase[increase < _LEAST_RELIANCE]
    sentences = []
    if len(used):
        named = listed(f"{name} ({value:+.1f} mg/dL)" for name, value in used.items())
        sentences.append(f"At {horizon} minutes, {system} relies on {named}.")
    if len(idle):
        subject = "It" if len(used) else f"At {horizon} minutes, {system}"
        sentences.append(f"{subject} gains little or nothing from {listed(idle.index)}.")
    return " ".join(sentences)


def _reliance_table(reliance: pd.DataFrame) -> Table:
    keys = ["system", "horizon_min"]
    wide = reliance.pivot_table("rmse_increase", keys, "input", sort=False)
    wide = wide[wide.mean().sort_values(ascending=False).index]
    wide = wide.reindex(pd.MultiIndex.from_frame(reliance[keys].drop_duplicates()))
    caption = (
        "The rise in RMSE, in mg/dL, when one input is taken from other moments, or from other "
        "people if it differs mostly between people, as weight does, on a sample of the test "
        "points. The glucose window keeps its last reading. Inputs that overlap stand in for each "
        "other, so a small rise does not show that an input is useless."
    )
    frame = wide.rename_axis(["System", "Minutes"]).reset_index()
    return Table("reliance", caption, frame, dict.fromkeys(wide.columns, "+z.2f"))


def _responses(responses: pd.DataFrame) -> str:
    system = responses["system"].iloc[0]
    own = responses[responses["system"] == system].sort_values("input", kind="stable")
    own = own.assign(verdict=[_verdict(row) for _, row in own.iterrows()])
    clauses = []
    for (kind, amount, verdict), rows in own.groupby(["input", "amount", "verdict"], sort=False):
        changes = listed(f"{change:+z.1f}" for change in rows["mean_change"])
        clauses.append(
            f"adding {_ADDED[str(kind)].format(amount)} {verdict} ({changes} mg/dL at "
            f"{listed(rows['horizon_min'])} minutes)"
        )
    return (
        f"For {system}, {'; '.join(clauses)}. People take insulin when glucose is about "
        "to rise, and eat when it is about to fall, so a forecaster can learn either backwards and "
        "still be accurate. Never use one to choose a dose."
    )


def _verdict(response: pd.Series) -> str:
    sign, change = _EXPECTED[response["input"]], response["mean_change"]
    if abs(change) < _LEAST_RESPONSE:
        return f"hardly moves the forecast, though it should {_VERBS[sign]} it"
    if sign * change < 0:
        return f"{_VERBS[-sign]}s the forecast, which is the wrong way"
    if response["share_expected"] < _USUALLY:
        return f"{_VERBS[sign]}s the forecast on average, but often does not"
    return f"{_VERBS[sign]}s the forecast, which is the right way"


def _responses_table(responses: pd.DataFrame) -> Table:
    frame = pd.DataFrame(
        {
            "System": responses["system"],
            "Minutes": responses["horizon_min"],
            "Added": [_ADDED[row.input].format(row.amount) for row in responses.itertuples()],
            "Mean change (mg/dL)": responses["mean_change"],
            "Right way (%)": 100 * responses["share_expected"],
            "Verdict": [_verdict(row) for _, row in responses.iterrows()],
        }
    )
    caption = (
        "What a bolus or a meal, added 15 minutes before the origin, does to the forecast, on a "
        "sample of the test points."
    )
    formats = {"Mean change (mg/dL)": "+z.1f", "Right way (%)": ".0f"}
    return Table("responses", caption, frame, formats, folded=True)
