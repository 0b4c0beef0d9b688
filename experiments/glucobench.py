"""Score bglp on GlucoBench's five cohorts, by that benchmark's rules. See docs/glucobench.md."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from glucobench_model import SETTINGS, fit
from glucobench_protocol import (
    COHORTS,
    HORIZON,
    Cohort,
    Forecaster,
    Segment,
    errors,
    medians,
    persistence,
    read_segments,
    split,
    windows,
)

from bglp.errors import InputError

PARTS = {"validation": "validation", "ID": "id_test", "OD": "od_test"}

# The input lengths of the published networks, in the order of COHORTS; + is with covariates.
INPUT_LENGTHS = {
    "Gluformer": (96, 96, 108, 96, 144),
    "Latent ODE": (48, 48, 48, 48, 48),
    "N-HiTS": (96, 132, 108, 144, 96),
    "N-HiTS +": (144, 96, 120, 120, 96),
    "TFT": (168, 132, 168, 96, 132),
    "TFT +": (96, 120, 120, 132, 108),
    "Transformer": (96, 108, 108, 144, 96),
    "Transformer +": (108, 120, 156, 132, 96),
}


@dataclass(frozen=True)
class Rule:
    """Which windows are scored."""

    seeds: Sequence[int]
    first: int
    """The first point of a part to be forecast."""
    stride: int
    parts: Sequence[str] = ("ID", "OD")
    real_only: bool = False
    """Whether to leave out windows whose origin or truth is filled."""


def main(argv: Sequence[str] | None = None) -> None:
    args = parse(argv)
    segments = {name: read_segments(args.data, COHORTS[name]) for name in args.cohorts}
    runs = []
    for name, own in segments.items():
        print(f"fitting {name}", file=sys.stderr)
        runs += score(own, COHORTS[name], rules(COHORTS[name], args))
    table = pd.DataFrame(runs).groupby(["rule", "part", "model", "cohort"], sort=False).mean()
    rmse = np.sqrt(table["mse"])
    cells = rmse.map("{:.2f}".format) + " / " + table["mae"].map("{:.2f}".format)
    print("RMSE / MAE of the median window, in mg/dL")
    print(cells.unstack("cohort").reindex(cells.index.droplevel("cohort").unique()).to_string())
    if args.json:
        result = {
            name: {
                model: [rmse["default", part, model, name] for part in ("ID", "OD")]
                for model in ("persistence", "bglp")
            }
            for name in segments
        }
        args.json.write_text(json.dumps(result, indent=2) + "\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of broll.csv and the other cohorts")
    parser.add_argument("--cohorts", nargs="+", choices=list(COHORTS), default=list(COHORTS))
    parser.add_argument("--json", type=Path, help="write the default rule's ID and OD RMSE here")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--all-rules",
        action="store_true",
        help="also score under the rule of each published row, which takes six times as long",
    )
    mode.add_argument(
        "--validation",
        action="store_true",
        help="score the validation parts of split seed 0 and no test part, to choose settings",
    )
    args = parser.parse_args(argv)
    if args.json and args.validation:
        parser.error("--json holds test figures, which --validation does not compute")
    if args.json and (args.json.is_dir() or not args.json.parent.is_dir()):
        parser.error(f"--json needs a file in an existing folder, not {args.json}")
    return args


def rules(cohort: Cohort, args: argparse.Namespace) -> dict[str, Rule]:
    if args.validation:
        return {"tuning": Rule([0], cohort.context, 1, parts=["validation"])}
    chosen = {"default": Rule([1, 2], cohort.context, 6)}
    if args.all_rules:
        chosen["Linear"] = Rule(range(10, 20), cohort.context, 6)
        chosen["ARIMA"] = Rule(range(10, 20), cohort.context + 6, 6)
        for row, lengths in INPUT_LENGTHS.items():
            chosen[row] = Rule([1, 2], lengths[list(COHORTS).index(cohort.name)], 1)
        chosen["real readings"] = Rule([1, 2], cohort.context, 6, real_only=True)
    return chosen


def score(segments: Sequence[Segment], cohort: Cohort, rules: dict[str, Rule]) -> list[dict]:
    """Return the medians of each rule, split seed, part and model."""
    runs = []
    # In a small cohort, several seeds hold out the same people and can share a fit.
    fits: dict[frozenset[int], Forecaster] = {}
    for name, rule in rules.items():
        for seed in rule.seeds:
            parts = split(segments, cohort, seed)
            held_out = frozenset(segment.person for segment in parts.od_test)
            if held_out not in fits:
                fits[held_out] = fit(parts.train, SETTINGS[cohort.name])
            models = {"persistence": persistence, "bglp": fits[held_out]}
            for part in rule.parts:
                scored = getattr(parts, PARTS[part])
                kept = real(scored, rule) if rule.real_only else slice(None)
                for model, forecaster in models.items():
                    mse, mae = medians(errors(forecaster, scored, rule.first, rule.stride)[kept])
                    labels = {"rule": name, "part": part, "model": model, "cohort": cohort.name}
                    runs.append(labels | {"mse": mse, "mae": mae})
    return runs


def real(segments: Sequence[Segment], rule: Rule) -> np.ndarray:
    """Return for each window whether its origin and all of its truth are real readings."""
    return np.concatenate(
        [
            ~segment.filled[origins[:, None] + np.arange(HORIZON + 1)].any(axis=1)
            for segment, origins in windows(segments, rule.first, rule.stride)
        ]
    )


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
