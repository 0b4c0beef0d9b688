"""The member that stands for the system that a run starts from."""

import numpy as np

from bglp.learners.base import Fitted, Floats, Inputs, OneByOne, Problem, State, stored


class Pretrained(OneByOne):
    """Learns no correction, so that with `from_start` its forecasts are the starting system's."""

    def fit_one(self, problem: Problem) -> Fitted:
        return Fitted({"correction": np.zeros(problem.train.targets.shape[1], np.float32)})

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        return np.tile(stored(state, "correction", None), (len(inputs), 1))
