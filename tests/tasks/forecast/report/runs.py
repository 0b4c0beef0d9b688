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


def run_with_errors(errors, patients=10, horizons=(30,), **info):
    """Return a run in which each system is off by a set amount, and persistence by 20 mg/dL.

    `errors` maps a name to its fields of SystemInfo, with `test`, its error for each patient or for
    all, and perhaps `before`, its error before the refit.
    """
    predictions, made = make_run([f"p{n}" for n in range(patients)], 0, horizons, (0,), 4)
    points = predictions[predictions["system"] == "persistence"].drop(columns=["y_low", "y_high"])
    points, place = points.assign(y_true=120.0), points["patient"].cat.codes
    rows, systems = [], []
    for name, given in ({"persistence": {"role": "baseline", "test": 20}} | errors).items():
        fields = {"role": "member", "made_of": name, "validation": 10.0, "before": np.nan} | given
        after, before = (
            120 + np.resize(fields.pop(x), patients)[place] for x in ("test", "before")
        )
        rows.append(points.assign(system=name, y_pred=after * 1.0, y_before_refit=before * 1.0))
        scores = dict.fromkeys(horizons, fields.pop("validation"))
        fields = {"refitted": "before" in given, "validation_score": scores} | fields
        system = SystemInfo(name=name, role=fields["role"], validation_rmse=scores)
        systems.append(system.model_copy(update=fields))
    described = {"systems": tuple(systems), "simulated": False, "graph": (), "winners": ()}
    predictions = pd.concat(rows, ignore_index=True).astype({"system": "category"})
    return predictions, made.model_copy(update=described | info)


def trials_of(**scores):
    """Return a trials.csv of one fold, from each system's scores. None is a failed trial."""
    rows = [
        ("all", n, "failed" if score is None else "complete", score, 2.0, None, system, n / 10)
        for system, own in scores.items()
        for n, score in enumerate(own)
    ]
    columns = ["study", "trial", "status", "score", "seconds", "error", "system", "params.lr"]
    return pd.DataFrame(rows, columns=columns)


def blocks_of(page):
    """Return a page's tables and figures by name. A table hides a figure of the same name."""
    blocks = [block for one in (*page.sections, *page.folded) for block in one.blocks]
    return {x.name: x for kind in ("draw", "frame") for x in blocks if hasattr(x, kind)}
