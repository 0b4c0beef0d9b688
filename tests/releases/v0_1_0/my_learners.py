import numpy as np
from pydantic import PositiveInt

from bglp.learners import Fitted, OneByOne
from bglp.learners.networks.layers import Dense, Perceptron
from bglp.learners.neural import Neural


class RandomFeatures(OneByOne):
    units: PositiveInt = 200

    def fit_one(self, problem):
        x, y = problem.train.inputs.flat(), problem.train.targets
        random = np.random.default_rng(problem.seed)
        mixing = random.normal(scale=x.shape[1] ** -0.5, size=(x.shape[1], self.units))
        features = np.tanh(x @ mixing)
        readout = np.linalg.solve(features.T @ features + np.eye(self.units), features.T @ y)
        return Fitted({"mixing": mixing, "readout": readout})

    def predict(self, state, inputs, device):
        return (np.tanh(inputs.flat() @ state["mixing"]) @ state["readout"]).astype(np.float32)


class Gated(Neural):
    def network(self, layout):
        window, width = layout.steps * layout.channels, self.hidden[0]
        value, gate = (Dense(layout, name, window, width) for name in ("value", "gate"))
        head = Perceptron(layout, "head", [width + layout.static, layout.outputs])

        def forward(weights, sequence, static):
            x = sequence.flatten(2)
            return head(weights, value(weights, x) * gate(weights, x).sigmoid(), static)

        return forward
