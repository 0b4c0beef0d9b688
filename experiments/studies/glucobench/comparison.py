"""Score bglp on GlucoBench's five cohorts, by its own rules. See docs/results/glucobench.md."""

import argparse
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from studies.glucobench.model import SETTINGS, fit
from studies.glucobench.protocol import (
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
from studies.glucobench.published import RMSE, SEEDS, Rule, published_rmse, published_rules

PARTS = {"validation": "validation", "ID": "id_test", "OD": "od_test"}
CELL = ["part", "cohort"]


def main(argv: Sequence[str] | None = None) -> None:
    args = parse(argv)
    segments = {name: read_segments(args.data, COHORTS[name]) for name in args.cohorts}
    runs = []
    for name, own in segments.items():
        print(f"fitting {name}", file=sys.stderr)
        runs += score(own, COHORTS[name], rules(COHORTS[name], args))
    show(averaged(pd.DataFrame(runs)), args)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of broll.csv and the other cohorts")
    parser.add_argument("--cohorts", nargs="+", choices=list(COHORTS), default=list(COHORTS))
    parser.add_argument(
        "--model-seeds",
        type=int,
        default=len(SEEDS),
        help="how many to average on split seeds 1 and 2 (default: %(default)s, as published)",
    )
    parser.add_argument(
        "--json", type=Path, help="write the ID and OD RMSE under XGBoost's rule here"
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--all-rules",
        action="store_true",
        help="print every published row, and not only each cell's closest",
    )
    mode.add_argument(
        "--validation",
        action="store_true",
        help="score the validation parts of split seed 0 and no test part, to choose settings",
    )
    args = parser.parse_args(argv)
    if args.model_seeds < 1:
        parser.error(f"--model-seeds must be 1 or more, not {args.model_seeds}")
    if args.json and args.validation:
        parser.error("--json holds test figures, which --validation does not compute")
    if args.json and (args.json.is_dir() or not args.json.parent.is_dir()):
        parser.error(f"--json needs a file in an existing folder, not {args.json}")
    return args


def rules(cohort: Cohort, args: argparse.Namespace) -> dict[str, Rule]:
    if args.validation:
        return {"tuning": Rule([(0, 0)], cohort.context, 1, parts=["validation"])}
    published = published_rules(cohort, args.model_seeds)
    return published | {"real readings": replace(published["XGBoost"], real_only=True)}


def score(segments: Sequence[Segment], cohort: Cohort, rules: Mapping[str, Rule]) -> Iterator[dict]:
    """Yield the medians of each run, rule, part and model."""
    # In a small cohort, several split seeds hold out the same people and can share a fit.
    fits: dict[tuple[frozenset[int], int], Forecaster] = {}
    for run in dict.fromkeys(run for rule in rules.values() for run in rule.runs):
        split_seed, model_seed = run
        parts = split(segments, cohort, split_seed)
        key = frozenset(segment.person for segment in parts.od_test), model_seed
        if key not in fits:
            fits[key] = fit(parts.train, SETTINGS[cohort.name], model_seed)
        models = {"persistence": persistence, "bglp": remembering(fits[key])}
        for name, rule in rules.items():
            for part in rule.parts if run in rule.runs else ():
                scored = getattr(parts, PARTS[part])
                kept = real(scored, rule) if rule.real_only else slice(None)
                for model, forecaster in models.items():
                    mse, mae = medians(errors(forecaster, scored, rule.first, rule.stride)[kept])
                    labels = {"rule": name, "part": part, "cohort": cohort.name, "model": model}
                    yield labels | {"mse": mse, "mae": mae}


def remembering(forecaster: Forecaster) -> Forecaster:
    """Forecast from each origin of a segment once, since most rules share their windows."""
    made: dict[int, np.ndarray] = {}

    def forecast(segment: Segment, origins: np.ndarray) -> np.ndarray:
        known = made.setdefault(id(segment), np.full((len(segment), HORIZON), np.nan))
        if len(new := origins[np.isnan(known[origins, 0])]):
            known[new] = forecaster(segment, new)
        return known[origins]

    return forecast


def real(segments: Sequence[Segment], rule: Rule) -> np.ndarray:
    """Return for each window whether its origin and all of its truth are real readings."""
    return np.concatenate(
        [
            ~segment.filled[origins[:, None] + np.arange(HORIZON + 1)].any(axis=1)
            for segment, origins in windows(segments, rule.first, rule.stride)
        ]
    )


def averaged(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each rule and cell, with the RMSE that was published under that rule."""
    means = runs.groupby(["rule", *CELL, "model"], sort=False).mean().unstack("model", sort=False)
    table = np.sqrt(means["mse"]).assign(bglp_mae=means["mae", "bglp"])
    table["published"] = [
        published_rmse(rule, part, cohort) if rule in RMSE["ID"] else np.nan
        for rule, part, cohort in table.index
    ]
    table["lead_percent"] = 100 * (1 - table["bglp"] / table["published"])
    return table


def closest_rivals(table: pd.DataFrame) -> pd.DataFrame:
    """Return for each cell the published row over which bglp's lead is smallest."""
    closest = table["lead_percent"].dropna().groupby(CELL).idxmin()
    return table.loc[closest].reset_index("rule")


def show(table: pd.DataFrame, args: argparse.Namespace) -> None:
    print("RMSE of the median window, in mg/dL")
    if args.all_rules or args.validation:
        print(table.to_string(float_format="{:.2f}".format, na_rep=""))
    if args.validation:
        return
    closest = closest_rivals(table)
    print("Each cell's closest rival, with bglp and persistence under that rival's rule")
    print(closest.to_string(float_format="{:.2f}".format))
    print(f"The lead is {closest['lead_percent'].mean():.1f}% on average")
    if args.json:
        result = {
            name: {
                model: [table.loc[("XGBoost", part, name), model] for part in ("ID", "OD")]
                for model in ("persistence", "bglp")
            }
            for name in args.cohorts
        }
        args.json.write_text(json.dumps(result, indent=2) + "\n")
