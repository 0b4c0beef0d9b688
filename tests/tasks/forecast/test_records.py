"""What MLflow is told of a run's systems."""

import json

from bglp.tasks.forecast.serving import PARAMS


def test_tuned_says_what_it_is_made_of_and_what_won_in_each_fold(folds):
    info = json.loads((folds.output_dir / "run.json").read_text())
    [tuned] = [system for system in info["systems"] if system["name"] == "tuned"]
    params = folds.records["tuned"].params
    assert params["made_of"] == tuned["made_of"] != ""
    assert [key for key in params if params[key]] == [
        "made_of",
        *(f"winner.fold{number}" for number in (1, 2, 3)),
    ]
    assert folds.records["tuned"].model.params == PARAMS


def test_a_networks_curve_is_in_mg_dl(adapted):
    curves = {
        name: (min(record.curves[name]), record.metrics["validation_rmse_60"])
        for name, record in adapted.records.items()
        if name in record.curves
    }
    assert curves
    for lowest, final in curves.values():
        assert 0.5 * final < lowest < 2 * final
