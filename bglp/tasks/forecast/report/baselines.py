"""How the report names the baseline that a gain is stated against."""

from bglp.stacking.outline import BASELINES
from bglp.tasks.forecast.report.metric import RMSE, Metric
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.utils.wording import listed


def better_baselines(outcome: Outcome, metric: Metric = RMSE) -> dict[str, list[int]]:
    """Return the horizons at which each baseline is the better one, if there are any."""
    horizons: dict[str, list[int]] = {}
    for horizon in outcome.horizons:
        horizons.setdefault(outcome.baseline(horizon, metric), []).append(horizon)
    return horizons


def baseline_phrase(outcome: Outcome, metric: Metric = RMSE) -> str:
    """Name the better baseline, with its horizons where it is not the same at all of them."""
    better = better_baselines(outcome, metric)
    if len(better) == 1:
        return next(iter(better))
    each = ", ".join(f"{name} at {listed(own)} minutes" for name, own in better.items())
    return f"the better baseline ({each})"


def baselines_defined(outcome: Outcome) -> str:
    """Name every baseline, with what it forecasts."""
    return listed(f"{name} ({BASELINES[name]})" for name in outcome.baselines)
