"""Combiners that give each forecast a share."""

import warnings

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from bglp.learners.base import Fitted, Floats, Inputs, OneByOne, Problem, State, releases, stored
from bglp.learners.least_squares import Moments, apply_line
from bglp.learners.linear import require_forecasts


class Mean(OneByOne):
    """The plain mean of the forecasts, also called a soft vote."""

    def fit_one(self, problem: Problem) -> Fitted:
        require_forecasts(problem.train, "mean")
        return Fitted({})

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        return np.einsum("rfo->ro", inputs.sequence) / np.float32(inputs.sequence.shape[1])


class Greedy(OneByOne):
    """Caruana's ensemble selection with replacement, by squared error, for each output."""

    rounds: PositiveInt = 50
    prior_rows: NonNegativeInt = 0
    """Lean towards the first forecast, as if this many more rows had spoken for it alone."""
    evenness: NonNegativeFloat = 0.0
    """How much to spread the shares.

    Each forecast is treated as if it had noise of its own, of this part of the best one's squared
    error. Errors are so alike that chance decides much of a plain selection.
    """

    def fit_one(self, problem: Problem) -> Fitted:
        train = problem.train
        require_forecasts(train, "greedy")
        errors = (train.inputs.sequence - train.targets[:, None]).transpose(2, 0, 1)
        selected = np.column_stack([self._select(own.astype(np.float64)) for own in errors])
        evidence = len(train.targets) / (len(train.targets) + self.prior_rows)
        shares = evidence * selected
        shares[0] += 1 - evidence
        return Fitted({"shares": shares.astype(np.float32)})

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        shares = stored(state, "shares", *inputs.sequence.shape[1:])
        return np.einsum("rfo,fo->ro", inputs.sequence, shares)

    def _select(self, errors: np.ndarray) -> np.ndarray:
        gram = errors.T @ errors
        gram += self.evenness * gram.diagonal().min() * np.eye(len(gram))
        picks = np.zeros(len(gram))
        ensembles = []
        for size in range(1, self.rounds + 1):
            picks[np.argmin(2 * gram @ picks + gram.diagonal())] += 1
            ensembles.append(picks / size)
        return min(ensembles, key=lambda shares: shares @ gram @ shares)


class Awd(OneByOne):
    """Least squares on the forecasts, their affinity-weighted sum and `static`, for each output."""

    alpha: NonNegativeFloat = 0.5
    """How much a forecast's own variance lowers its similarity to the others."""

    def backend(self, device: str, state: State | None = None) -> str:
        return releases("numpy", "scikit-learn")

    def fit_one(self, problem: Problem) -> Fitted:
        train = problem.train
        require_forecasts(train, "awd")
        shares, lines = [], []
        for output, forecasts in enumerate(train.inputs.sequence.transpose(2, 0, 1)):
            shares.append(affinity_shares(forecasts, self.alpha))
            design = _awd_design(forecasts, shares[-1], train.inputs.static)
            lines.append(Moments.of(design, train.targets[:, [output]]).ridge())
        weights, intercepts = map(np.stack, zip(*lines, strict=True))
        return Fitted({"shares": np.stack(shares), "weights": weights, "intercept": intercepts})

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        _, members, outputs = inputs.sequence.shape
        shares = stored(state, "shares", outputs, members)
        weights = stored(state, "weights", outputs, members + 1 + inputs.static.shape[1], 1)
        designs = (
            _awd_design(inputs.sequence[:, :, output], shares[output], inputs.static)
            for output in range(outputs)
        )
        intercepts = stored(state, "intercept", outputs, 1)
        return np.hstack(list(map(apply_line, designs, weights, intercepts)))


def affinity_shares(forecasts: np.ndarray, alpha: float) -> np.ndarray:
    """Return a weight for each column: its mean squared distance from its cluster's mean,
    normalised.

    A cluster of one has no spread, so its column is measured against the mean of all columns.
    """
    forecasts = forecasts.astype(np.float64)
    rows, members = forecasts.shape
    variances = forecasts.var(axis=0)
    deviations = forecasts - forecasts.mean(axis=1, keepdims=True)
    gram = deviations.T @ deviations
    distances = np.add.outer(gram.diagonal(), gram.diagonal()) - 2 * gram
    labels = _clusters(-distances - alpha * np.add.outer(variances, variances))
    together = labels[:, None] == labels
    together[together.sum(axis=1) == 1] = True
    offsets = np.eye(members) - together / together.sum(axis=1, keepdims=True)
    spreads = ((offsets @ gram) * offsets).sum(axis=1).clip(min=0) / rows
    return spreads / spreads.sum() if spreads.sum() > 0 else np.full(members, 1 / members)


def _clusters(similarity: np.ndarray) -> np.ndarray:
    from sklearn.cluster import affinity_propagation

    with warnings.catch_warnings(action="ignore"):  # no exemplar: all get label -1, one cluster
        return np.asarray(affinity_propagation(similarity, random_state=0)[1])


def _awd_design(forecasts: np.ndarray, shares: np.ndarray, static: np.ndarray) -> np.ndarray:
    return np.column_stack([forecasts, forecasts @ shares, static])
