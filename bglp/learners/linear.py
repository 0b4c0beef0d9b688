"""Learners whose forecast is a linear function of their inputs."""

from abc import abstractmethod

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from bglp.errors import InputError
from bglp.learners.base import (
    Examples,
    Fitted,
    Floats,
    Inputs,
    OneByOne,
    Problem,
    State,
    releases,
    stored,
)
from bglp.learners.least_squares import Line, Moments, apply_line
from bglp.learners.pls import cross_validated_press, fit_pls, press_rule

RegressionData = tuple[np.ndarray, np.ndarray]
"""Inputs (rows, columns) and targets (rows, outputs)."""


class Regression(OneByOne):
    """A learner that solves for the weights of a linear model."""

    per_output: bool = False
    """For combiners: each output sees the forecasts of that output alone, and `static`."""

    @abstractmethod
    def solve(self, train: RegressionData, validation: RegressionData | None) -> Line: ...

    def fit_one(self, problem: Problem) -> Fitted:
        train = self._tables(problem.train)
        held = self._tables(problem.validation) if problem.validation else [None] * len(train)
        weights, intercepts = zip(*map(self.solve, train, held), strict=True)
        return Fitted({"weights": np.stack(weights), "intercept": np.stack(intercepts)})

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        designs = self._designs(inputs)
        weights = stored(state, "weights", len(designs), designs[0].shape[1], None)
        intercepts = stored(state, "intercept", len(designs), weights.shape[2])
        return np.hstack(list(map(apply_line, designs, weights, intercepts)))

    def count_parameters(self, state: State) -> int:
        return state["weights"].size + state["intercept"].size

    def _designs(self, inputs: Inputs) -> list[np.ndarray]:
        if not self.per_output:
            return [inputs.flat()]
        return [np.hstack([own, inputs.static]) for own in inputs.sequence.transpose(2, 0, 1)]

    def _tables(self, examples: Examples) -> list[RegressionData]:
        if self.per_output:
            require_forecasts(examples, "per_output=true")
        designs = self._designs(examples.inputs)
        return list(zip(designs, np.hsplit(examples.targets, len(designs)), strict=True))


class Linear(Regression):
    """Least squares. Collinear columns share their weight."""

    def solve(self, train: RegressionData, validation: RegressionData | None) -> Line:
        return Moments.of(*train).ridge()


class Ridge(Regression):
    """Least squares with a penalty on the squared weights."""

    alpha: NonNegativeFloat = 1.0
    """The weight of |w|^2 against the sum of squared errors, as in scikit-learn."""

    def solve(self, train: RegressionData, validation: RegressionData | None) -> Line:
        return Moments.of(*train).ridge(self.alpha / len(train[0]))


class Lasso(Regression):
    """Least squares with a penalty on the absolute weights."""

    alpha: PositiveFloat = 0.001
    """The weight of |w|_1 against half the mean squared error, as in scikit-learn."""

    def backend(self, device: str, state: State | None = None) -> str:
        return releases("numpy", "scipy")

    def solve(self, train: RegressionData, validation: RegressionData | None) -> Line:
        return Moments.of(*train).lasso(self.alpha)


class Plsr(Regression):
    """Partial least squares, with as many components as the PRESS rule picks."""

    max_components: PositiveInt = 30

    def solve(self, train: RegressionData, validation: RegressionData | None) -> Line:
        x, y = train
        most = min(self.max_components, x.shape[1])
        model = fit_pls(x, y, most)
        if validation is not None and len(validation[0]) > most + 1:
            return model.line(press_rule(model.press(*validation), len(validation[0])))
        return model.line(press_rule(cross_validated_press(x, y, most), len(x)))


def require_forecasts(examples: Examples, what: str) -> None:
    channels, outputs = examples.inputs.sequence.shape[2], examples.targets.shape[1]
    if channels != outputs:
        raise InputError(
            f"{what} combines forecasts, so it cannot be a member: "
            f"it got {channels} input channels for {outputs} outputs"
        )
