"""An MLP as a user who minds its speed would train it without bglp."""

import warnings

import numpy as np

from bglp.learners import Inputs, Mlp, Problem


def plain_loop(learner: Mlp, problem: Problem, test: Inputs) -> np.ndarray:
    """Train in PyTorch with no Trainer and no DataLoader, and with its fused Adam."""
    import torch

    from benchmarks.stock import Network

    torch.manual_seed(problem.seed)
    torch.set_flush_denormal(True)
    x, y = torch.from_numpy(problem.train.inputs.sequence), torch.from_numpy(problem.train.targets)
    network = Network(learner, x.shape[1], x.shape[2], y.shape[1])
    optimiser = torch.optim.Adam(network.parameters(), learner.learning_rate, fused=True)
    for _ in range(learner.epochs):
        for rows in torch.randperm(len(x)).split(learner.batch_size):
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(network(x[rows]), y[rows]).backward()
            optimiser.step()
    with torch.inference_mode():
        return network(torch.from_numpy(test.sequence)).numpy()


def scikit_learn(learner: Mlp, problem: Problem, test: Inputs) -> np.ndarray:
    """Train an MLPRegressor in float32, for the same steps."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    model = MLPRegressor(
        hidden_layer_sizes=learner.hidden,
        alpha=0,
        batch_size=learner.batch_size,
        learning_rate_init=learner.learning_rate,
        max_iter=learner.epochs,
        n_iter_no_change=learner.epochs,
        random_state=problem.seed,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(problem.train.inputs.flat(), problem.train.targets)
    return model.predict(test.flat())
