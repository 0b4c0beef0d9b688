"""Made-up runs whose right answers are known: each system is the truth plus noise of a set size."""

import json

import numpy as np
import pandas as pd

from bglp.stacking.outline import NodeInfo
from bglp.tasks.forecast.run_info import PatientInfo, RunInfo, SystemInfo, Winner

AWKWARD_IDS = ("<b>x</b>", "=1+1", "a/b", "007", "José", "NA", r"$\frac{a$ 5%_&", "患者")


def make_run(patients=AWKWARD_IDS, members=2, horizons=(30, 60), seeds=(0, 1), points=400, **info):
    """Return the predictions and the RunInfo. `stack` is best on test, `member_0` on validation."""
    rng = np.random.default_rng(0)
    names = [f"member_{number}" for number in range(members)]
    noise = {"stack": 4.0} | {name: 9.0 - 2 * n / members for n, name in enumerate(names)}
    slots = np.arange(points + 30)
    glucose = {
        patient: 135
        + rng.uniform(50, 90) * np.sin(slots / 14 + rng.uniform(0, 6))
        + rng.normal(0, 2, len(slots))
        for patient in patients
    }
    kept = np.delete(np.arange(points), np.s_[100:120])
    origin = np.datetime64("2024-03-01T00:00", "us") + kept * np.timedelta64(5, "m")
    blocks = []
    for system in ("persistence", *noise):
        for seed in seeds:
            for horizon in horizons:
                for patient, series in glucose.items():
                    truth, sd = series[kept + horizon // 5], noise.get(system, 0) * horizon / 30
                    guess = truth + rng.normal(0, sd, len(kept)) if sd else series[kept]
                    reach = 1.645 * sd if system == "stack" else np.nan
                    values = np.array([truth, guess, guess - reach, guess + reach], np.float32)
                    blocks.append(((patient, system, seed, horizon), values))
    keys = pd.DataFrame(
        [key for key, _ in blocks], columns=["patient", "system", "seed", "horizon_min"]
    )
    keys = keys.astype({"patient": "category", "system": "category"})
    values = np.concatenate([values for _, values in blocks], axis=1)
    predictions = (
        keys.take(keys.index.repeat(len(kept)))
        .reset_index(drop=True)
        .assign(
            origin=np.tile(origin, len(keys)),
            **dict(zip(["y_true", "y_pred", "y_low", "y_high"], values, strict=True)),
        )
    )

    def system(name, role, rmse):
        scores, backends = dict.fromkeys(horizons, rmse), () if role == "baseline" else ("cpu, C",)
        return SystemInfo(name=name, role=role, validation_rmse=scores, backends=backends)

    graph = (
        *(
            NodeInfo(
                name=name,
                learner=("gru", "lstm", "rnn")[n % 3],
                level=0,
                lag_min=60 * (1 + n // 3 % 3),
            )
            for n, name in enumerate(names)
        ),
        NodeInfo(name="stack", learner="linear", level=1, inputs=names),
    )
    described = {
        "bglp_version": "0.1.0",
        "experiment": "made_up",
        "dataset": "waves",
        "simulated": True,
        "diabetes_type": 1,
        "interval_min": 5,
        "split": "the last day of each person",
        "per_person": False,
        "budget": "smoke",
        "thinned": [("epochs", "1", "100")],
        "coverage": 0.9,
        "patients": [
            PatientInfo(
                id=id,
                fingerprint=f"of {id}",
                readings=points,
                days=1.4,
                filled=20,
                dropped={"blank": 2},
                censored_scored=3,
            )
            for id in patients
        ],
        "systems": [
            system("persistence", "baseline", 20),
            system("stack", "ensemble", 4),
            *(system(name, "member", 8 + n / 10) for n, name in enumerate(names)),
        ],
        "graph": graph,
        "winners": [Winner(fold="all", params={"depth": 1}, graph=graph)],
    }
    return predictions, RunInfo(**described | info)


def make_trials(count=24):
    rng = np.random.default_rng(0)
    status = np.resize(["complete", "complete", "complete", "pruned", "failed"], count)
    return pd.DataFrame(
        {
            "study": np.resize(["fold 1", "fold 2"], count),
            "trial": np.arange(count) // 2,
            "status": status,
            "score": np.where(status == "failed", np.nan, rng.uniform(18, 22, count)),
            "seconds": 1.0,
            "error": np.where(status == "failed", "<i>out of memory</i>", None),
            "params.lags": np.resize([json.dumps(lags) for lags in ([30], [30, 60], [120])], count),
            "params.learners": np.resize(
                ['["gru"]', '["gru", "lstm"]', '["mlp"]', '["$x$"]'], count
            ),
            "params.depth": rng.integers(0, 3, count),
            "params.combiner": np.resize(["linear", None, "mean"], count),
            "params.learning_rate": 10 ** rng.uniform(-4, -2, count),
        }
    )


def save_run(folder, predictions, info):
    folder.mkdir(parents=True)
    predictions.to_parquet(folder / "predictions.parquet")
    (folder / "run.json").write_text(info.model_dump_json(), encoding="utf-8")
    return folder
