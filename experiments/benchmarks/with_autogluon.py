"""AutoGluon's side of whole_run.py. It runs in an environment of its own, which has no bglp.

python with_autogluon.py FOLDER SECONDS_TO_FIT
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from autogluon.timeseries import TimeSeriesDataFrame, TimeSeriesPredictor

STEP_MIN, CONTEXT, AHEAD = 5, 36, 12
VALIDATION_WINDOWS = 1000
COLUMNS = ["glucose", "carbs", "bolus"]
# Its defaults look back for weeks, and scale by a whole series, which a test window is not.
TABULAR = {"lags": list(range(1, 25)), "target_scaler": None}
MODELS = {
    "RecursiveTabular": TABULAR | {"differences": [1]},
    "DirectTabular": TABULAR,
    "PatchTST": {"context_length": CONTEXT, "patch_len": 8, "stride": 4},
    "TiDE": {"context_length": CONTEXT},
    "TemporalFusionTransformer": {"context_length": CONTEXT},
}


def main(folder: Path, seconds: int) -> None:
    grid = pd.read_parquet(folder / "grid.parquet")
    train = grid[grid["part"] == "train"]
    whole = (grid["glucose"].notna() & (grid["part"] == "validation")).rolling(CONTEXT + AHEAD)
    ends = np.flatnonzero(whole.min() == 1)
    ends = ends[np.linspace(0, len(ends) - 1, VALIDATION_WINDOWS).astype(int)]
    predictor = TimeSeriesPredictor(
        target="glucose",
        prediction_length=AHEAD,
        freq=f"{STEP_MIN}min",
        eval_metric="RMSE",
        path=folder / "autogluon",
        verbosity=1,
    ).fit(
        series(train, train["patient"]),
        tuning_data=windows(grid, ends, CONTEXT + AHEAD),
        hyperparameters=MODELS,
        time_limit=seconds,
    )
    print(predictor.leaderboard().to_string(), file=sys.stderr)

    origins = np.flatnonzero(grid["is_origin"])
    made = predictor.predict(windows(grid, origins, CONTEXT))["mean"].sort_index()
    at = grid.iloc[origins.repeat(AHEAD)]
    forecasts = {
        "system": "autogluon",
        "patient": at["patient"].to_numpy(),
        "origin": at["time"].to_numpy(),
        "horizon_min": np.tile(STEP_MIN * np.arange(1, AHEAD + 1), len(origins)),
        "y_pred": made.to_numpy(),
    }
    pd.DataFrame(forecasts).to_parquet(folder / "forecasts.parquet")


def windows(grid: pd.DataFrame, ends: np.ndarray, length: int) -> TimeSeriesDataFrame:
    """Return a series for each window, as AutoGluon forecasts only from a series' end."""
    rows = (ends[:, None] + np.arange(1 - length, 1)).ravel()
    return series(grid.iloc[rows], np.arange(len(ends)).repeat(length))


def series(rows: pd.DataFrame, ids: np.ndarray | pd.Series) -> TimeSeriesDataFrame:
    table = rows[COLUMNS].assign(item_id=ids, timestamp=rows["time"].astype("datetime64[ns]"))
    return TimeSeriesDataFrame.from_data_frame(table.reset_index(drop=True))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
