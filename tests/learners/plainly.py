"""The reference for every kernel: a module trained alone, in a textbook loop."""

import torch

from bglp.learners.base import Shape
from bglp.learners.training.member import PackMember
from bglp.learners.training.modules import call, epoch_seed, tensors_of
from bglp.learners.training.objective import Batch


def trained_plainly(model, task):
    """Forecasts for the validation rows. bglp gives only the first weights and the rows' order."""
    twin, train, held = PackMember(model, task), task.train, task.validation.inputs
    objective = model._start(twin, Shape.of(train.inputs, train.targets.shape[1]))
    optimizer = torch.optim.AdamW(
        objective.parameters(), model.learning_rate, weight_decay=model.weight_decay
    )
    for epoch in range(model.epochs):
        torch.manual_seed(epoch_seed(epoch))
        for rows in twin.shuffle():
            optimizer.zero_grad()
            batch = {name: torch.tensor(table[rows]) for name, table in twin.tables.items()}
            objective(Batch(**batch))[1].backward()
            optimizer.step()
    network = objective.network.eval()
    with torch.no_grad():
        return call(network, tensors_of(held))
