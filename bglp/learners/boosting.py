"""Gradient-boosted trees, a booster for each output."""

import json
import platform
from abc import abstractmethod
from collections.abc import Iterator
from importlib import import_module
from importlib.metadata import PackageNotFoundError
from importlib.util import find_spec
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from bglp.errors import InputError, import_extra
from bglp.learners.base import Examples, Fitted, Problem, State, releases
from bglp.learners.forest import Tree, join_trees
from bglp.learners.trees import Fraction, Trees


class Boosting(Trees):
    trees: PositiveInt = 300
    min_leaf: PositiveInt = 20
    feature_fraction: Fraction = 0.7
    leaves: int = Field(default=31, ge=2, le=131072)
    bins: int = Field(default=63, ge=2)
    learning_rate: PositiveFloat = 0.05
    l2: NonNegativeFloat = 1.0
    loss: Literal["mse", "rmse", "mae", "huber"] = "mse"
    patience: PositiveInt | None = None
    """How many trees may pass without a better validation loss before it stops at the best."""

    @abstractmethod
    def grow(self, train: Examples, validation: Examples | None, seed: int) -> Iterator[Tree]: ...

    def fit_one(self, problem: Problem) -> Fitted:
        train = problem.train
        held = problem.validation
        validation = held if self.patience and held and len(held.inputs) else None
        trees = list(self.grow(train, validation, problem.seed % 2**31))
        _, steps, channels = train.inputs.sequence.shape
        columns = steps * channels + train.inputs.static.shape[1]
        return Fitted(join_trees(trees, columns, train.targets.shape[1]))


class LightGbm(Boosting):
    """Gradient-boosted trees, grown by LightGBM."""

    random_splits: ClassVar[bool] = False
    quantize: bool = False
    """Round the gradients to 16 levels at random, which grows trees faster."""

    def check_installed(self) -> None:
        _require_openmp("lightgbm")

    def backend(self, device: str, state: State | None = None) -> str:
        return releases("lightgbm")

    def grow(self, train: Examples, validation: Examples | None, seed: int) -> Iterator[Tree]:
        import lightgbm

        settings = {
            "objective": self.objective,
            "alpha": 1.0,
            "learning_rate": self.learning_rate,
            "num_leaves": self.leaves,
            "max_depth": self.max_depth or -1,
            "min_data_in_leaf": self.min_leaf,
            "feature_fraction": self.feature_fraction,
            "bagging_fraction": self.row_fraction,
            "bagging_freq": 1,
            "extra_trees": self.random_splits,
            "lambda_l2": self.l2,
            "max_bin": self.bins,
            "early_stopping_round": self.patience if validation else 0,
            "seed": seed,
            "deterministic": True,
            "force_row_wise": True,
            "use_quantized_grad": self.quantize,
            "num_grad_quant_bins": 16,
            "use_missing": False,
            "feature_pre_filter": False,
            "verbosity": -1,
        }
        # Binned once, for all outputs.
        data = lightgbm.Dataset(train.inputs.flat(), params=settings).construct()
        held = []
        if validation:
            held.append(data.create_valid(validation.inputs.flat(), params=settings).construct())
        for output in range(train.targets.shape[1]):
            data.set_label(np.ascontiguousarray(train.targets[:, output]))
            if validation:
                held[0].set_label(np.ascontiguousarray(validation.targets[:, output]))
            booster = lightgbm.train(settings, data, self.trees, held, keep_training_booster=True)
            text = booster.model_to_string().partition("end of trees")[0]
            for block in text.split("\nTree=")[1:]:
                yield _lightgbm_tree(block, output)

    @property
    def objective(self) -> str:
        """LightGBM's name for the loss."""
        return {"mae": "l1", "huber": "huber"}.get(self.loss, "l2")


class XgBoost(Boosting):
    """Gradient-boosted trees, grown by XGBoost."""

    def check_installed(self) -> None:
        if find_spec("xgboost") is None:  # importing it takes a second
            import_extra("xgboost", "xgboost")
        _require_openmp("xgboost")

    def backend(self, device: str, state: State | None = None) -> str:
        try:
            return releases("xgboost-cpu")
        except PackageNotFoundError:
            return releases("xgboost")

    def grow(self, train: Examples, validation: Examples | None, seed: int) -> Iterator[Tree]:
        xgboost = import_extra("xgboost", "xgboost")
        objectives = {"mae": "reg:absoluteerror", "huber": "reg:pseudohubererror"}
        settings = {
            "objective": objectives.get(self.loss, "reg:squarederror"),
            "eta": self.learning_rate,
            "grow_policy": "lossguide",
            "max_leaves": self.leaves,
            "max_depth": self.max_depth or 0,
            "min_child_weight": self.min_leaf,
            "colsample_bytree": self.feature_fraction,
            "subsample": self.row_fraction,
            "lambda": self.l2,
            "max_bin": self.bins,
            "seed": seed,
            "verbosity": 0,
        }
        data = xgboost.QuantileDMatrix(train.inputs.flat(), max_bin=self.bins)
        held = xgboost.DMatrix(validation.inputs.flat()) if validation else None
        for output, targets in enumerate(train.targets.T):
            data.set_label(targets)
            start, stopping = float(targets.mean()), {}
            if validation and held is not None:
                held.set_label(validation.targets[:, output])
                stop = xgboost.callback.EarlyStopping(rounds=self.patience, save_best=True)
                stopping = {"evals": [(held, "validation")], "callbacks": [stop]}
            booster = xgboost.train(
                settings | {"base_score": start}, data, self.trees, verbose_eval=False, **stopping
            )
            model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
            for index, tree in enumerate(model["trees"]):
                yield _xgboost_tree(tree, output, 0.0 if index else start)


def _require_openmp(package: str) -> None:
    """On macOS, say how to install the OpenMP library if the package cannot load without it."""
    if platform.system() != "Darwin":
        return
    try:
        import_module(package)
    except (OSError, ValueError) as error:  # XGBoost's own error is a ValueError
        if "libomp" not in str(error):
            raise
        raise InputError(f"{package} needs OpenMP on macOS: run `brew install libomp`") from None


def _lightgbm_tree(block: str, output: int) -> Tree:
    """Read a tree in LightGBM's text format, where leaf i is the child ~i.

    The leaves are put after the splits.
    """
    fields = dict(line.split("=") for line in block.splitlines() if "=" in line)
    leaves = np.array(fields["leaf_value"].split(), float)
    splits = len(leaves) - 1

    def column(name: str, kind: type) -> np.ndarray:
        values: np.ndarray = np.array(fields[name].split(), kind)
        if name.endswith("child"):
            values = np.where(values < 0, splits + ~values, values)
        return np.concatenate([values, np.full(len(leaves), -1)])

    return Tree(
        column("split_feature", int),
        column("threshold", float),
        column("left_child", int),
        column("right_child", int),
        np.concatenate([np.zeros(splits), leaves])[:, None],
        output,
    )


def _xgboost_tree(tree: dict[str, Any], output: int, start: float) -> Tree:
    """Read a tree in XGBoost's JSON.

    There a row goes left below a node's condition, and a leaf's condition is its value.
    """
    conditions = np.array(tree["split_conditions"], np.float32)
    return Tree(
        np.array(tree["split_indices"]),
        np.nextafter(conditions, -np.inf),
        np.array(tree["left_children"]),
        np.array(tree["right_children"]),
        conditions[:, None] + start,
        output,
    )
