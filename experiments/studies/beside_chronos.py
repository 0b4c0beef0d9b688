"""The pretrained forecaster beside Chronos, on the same points of people whom ours never saw.

    python -m experiments.studies.beside_chronos glucobench/weinstock.csv.gz chronos.npz

Chronos's forecasts and seconds are kept in the second file, and are not made again.
Run it with -m, or experiments/kernels.py would hide a package that Chronos imports.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from scipy.stats import wilcoxon

from bglp.data.datasets import Files
from bglp.data.grid import Rows, Timeline, to_grid
from bglp.learners import Chronos
from bglp.prepare.prepared import Prepared
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.baselines import baseline_forecasts
from bglp.stacking.cases import thin
from bglp.stacking.graph import Node
from bglp.stacking.histories import history_estimates, made_up_path
from bglp.stacking.outline import BASELINES
from bglp.tasks.forecast.inference.source import SystemSource

INTERVAL, STEPS = 5, (6, 12, 24)
LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
PEOPLE, POINTS_EACH, DAYS_BEFORE = 40, 25, 3


def points(timeline: Timeline) -> Rows:
    """Evenly spaced origins of evenly spaced people, each with days of readings before it."""
    each = [timeline.origins(own, STEPS)[DAYS_BEFORE * timeline.day :] for own in timeline.people()]
    enough = [own for own in each if len(own) >= timeline.day]
    return np.concatenate(
        [thin(enough[n], POINTS_EACH) for n in thin(np.arange(len(enough)), PEOPLE)]
    )


def chronos(learner: Chronos, timeline: Timeline, origins: Rows) -> tuple[np.ndarray, float]:
    """Return (points, horizons, the forecast and then its quantiles), and the seconds."""
    node = Node("chronos", "chronos", learner.with_quantiles(LEVELS))
    made_up_path(node)  # loads the model, which is not timed
    start = time.process_time()
    made = history_estimates(node, {}, Prepared.of(timeline, Preprocess()), origins, STEPS, "cpu")
    return np.moveaxis(made, 0, -1), time.process_time() - start


def pretrained(timeline: Timeline, origins: Rows) -> tuple[np.ndarray, float]:
    """Return what `chronos` does."""
    forecaster = (
        SystemSource.of("pretrained").at([INTERVAL * step for step in STEPS]).load(None, INTERVAL)
    )
    [trained] = [training.trained.for_strangers() for training in forecaster.trainings]
    trained.forecast(forecaster.prepare(timeline), origins[:1], "cpu")
    start = time.process_time()
    made = trained.forecast(forecaster.prepare(timeline), origins, "cpu")
    seconds = time.process_time() - start
    steps = [trained.outputs.scored.index(step) for step in STEPS]
    estimates = [0, *(3 + trained.quantiles.index(level) for level in LEVELS)]
    return made[forecaster.description.name][:, steps][..., estimates], seconds


def by_person(made: np.ndarray, timeline: Timeline, origins: Rows) -> pd.DataFrame:
    errors = timeline.glucose[origins[:, None] + np.array(STEPS), None] - made
    minutes, owners = [INTERVAL * step for step in STEPS], timeline.owner(origins)
    scores = {
        "rmse": pd.DataFrame(errors[..., 0] ** 2, owners, minutes).groupby(level=0).mean() ** 0.5
    }
    if made.shape[2] > 1:
        losses = errors[..., 1:] * (np.array(LEVELS) - (errors[..., 1:] < 0))
        scores["pinball"] = (
            pd.DataFrame(losses.mean(axis=2), owners, minutes).groupby(level=0).mean()
        )
    return pd.concat(scores, axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("kept", type=Path, help="an .npz file for Chronos's forecasts")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    timeline = to_grid(Files(path=arguments.data).load(), INTERVAL)
    origins = points(timeline)

    if not arguments.kept.exists():
        made, seconds = chronos(Chronos(), timeline, origins)
        with arguments.kept.open("wb") as file:
            np.savez(file, made=made, seconds=seconds, origins=origins)
    kept = np.load(arguments.kept)
    if not np.array_equal(kept["origins"], origins):
        raise SystemExit(f"{arguments.kept} is of other points: name a new file")

    prepared = Prepared.of(timeline, Preprocess())
    results = {
        name: (baseline_forecasts(name, prepared, origins, len(STEPS))[..., None], np.nan)
        for name in BASELINES
    }
    results["chronos"] = kept["made"], float(kept["seconds"])
    results["pretrained"] = pretrained(timeline, origins)
    scores = {name: by_person(made, timeline, origins) for name, (made, _) in results.items()}
    table = pd.DataFrame({name: own.mean() for name, own in scores.items()}).T
    table["seconds", ""] = [seconds for _, seconds in results.values()]
    print(f"{len(origins):,} points of {len(scores['chronos'])} people")
    print(table.round(2).to_string())
    lead = scores["chronos"] - scores["pretrained"]
    tests = {"pretrained is better for": (lead > 0).sum(), "Wilcoxon's p": wilcoxon(lead).pvalue}
    print(pd.DataFrame(tests).round(4).T.to_string())


if __name__ == "__main__":
    main()
