"""Tune a Transformer of one's own, a GRU and LightGBM with equal trials, beside their defaults.

usage: python experiments/rivals.py AZT1D_FOLDER [--trials 20] [--out outputs/rivals]

A second run searches for gRMSE. Both print the mean over patients of the test RMSE and gRMSE.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from torch import nn

import bglp


class MyTransformer(nn.Module):
    """The tutorial's."""

    def __init__(self, steps: int, channels: int, outputs: int, width: int = 16) -> None:
        super().__init__()
        self.embed = nn.Linear(channels, width)
        self.position = nn.Parameter(torch.zeros(steps, width))
        self.encoder = nn.TransformerEncoderLayer(width, 2, 2 * width, 0, batch_first=True)
        self.head = nn.Linear(width, outputs)

    def forward(self, sequence: torch.Tensor) -> torch.Tensor:
        return self.head(self.encoder(self.embed(sequence) + self.position)[:, -1])


LAGS = {"lag_min": [30, 60, 120]}
NETWORK = LAGS | {
    "learning_rate": {"low": 1e-3, "high": 3e-2, "log": True},
    "loss": ["mse", "huber", "grmse"],
}
TREES = LAGS | {
    "learning_rate": {"low": 0.01, "high": 0.2, "log": True},
    "leaves": [7, 15, 31, 63],
    "min_leaf": [20, 100, 300],
}
MODELS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "transformer": ({"_target_": MyTransformer}, NETWORK | {"width": [8, 16, 32]}),
    "gru": ({"learner": "gru"}, NETWORK | {"hidden": [16, 32, 64]}),
    "lightgbm": ({"learner": "lightgbm"}, TREES),
}


def scores(data: Path, out: Path, trials: int, metric: str) -> pd.DataFrame:
    models = {name: entry | {"search": space} for name, (entry, space) in MODELS.items()}
    if metric == "rmse":
        models |= {f"{name}_untuned": entry for name, (entry, _) in MODELS.items()}
    overrides = {
        "dataset": "azt1d",
        "dataset.path": data,
        "split": "last_days",
        "preprocess.inputs": ["carbs", "bolus"],
        "lows.classify": False,
        "search.trials": trials,
        "search.metric": metric,
    }
    run = bglp.run("rivals", models=models, output_dir=out / metric, overrides=overrides)
    rows = run.metrics.query("metric in ['rmse', 'grmse']")
    return rows.pivot_table("value", "system", ["metric", "horizon_min"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--out", type=Path, default=Path("outputs/rivals"))
    arguments = parser.parse_args()
    tables = {
        metric: scores(arguments.data, arguments.out, arguments.trials, metric)
        for metric in ("rmse", "grmse")
    }
    print(pd.concat(tables, names=["searched for"]).round(2).to_string())
