"""A researcher's plain modules, a model for each person and seed."""

from torch import Tensor, nn

from benchmarks.harness import Comparison
from benchmarks.members import HORIZON, PEOPLE, Job, Windows, compare
from bglp.learners.catalogue import Catalogue, config_of

ROWS, STEPS, SEEDS = 3072, 12, 2


class Mlp(nn.Sequential):
    def __init__(self, steps: int, channels: int, outputs: int) -> None:
        super().__init__(
            nn.Flatten(), nn.Linear(steps * channels, 100), nn.ReLU(), nn.Linear(100, outputs)
        )


class Convolutions(nn.Module):
    def __init__(self, steps: int, channels: int, outputs: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            *(nn.Conv1d(channels, 16, 3, padding=1), nn.ReLU()),
            *(nn.Conv1d(16, 16, 3, padding=1), nn.ReLU()),
            *(nn.Flatten(), nn.Linear(16 * steps, outputs)),
        )

    def forward(self, sequence: Tensor) -> Tensor:
        return self.layers(sequence.transpose(1, 2))


class Transformer(nn.Sequential):
    def __init__(self, steps: int, channels: int, outputs: int) -> None:
        super().__init__(
            nn.Linear(channels, 16),
            nn.TransformerEncoderLayer(16, nhead=2, dim_feedforward=32, batch_first=True),
            nn.Flatten(),
            nn.Linear(16 * steps, outputs),
        )


MODULES = {
    "mlp": (Mlp, "an MLP of 100"),
    "convolutions": (Convolutions, "two convolutions of 16"),
    "transformer": (Transformer, "a Transformer layer of 16 with dropout"),
}


def run(small: bool) -> dict[str, Comparison]:
    epochs = 1 if small else 4
    people = [Windows((p,), (p,), ROWS, STEPS, outputs=HORIZON) for p in range(PEOPLE)]
    comparisons = {}
    for name, (module, description) in MODULES.items():
        settings = {"batch_size": 32, "epochs": epochs, "learning_rate": 0.003}
        learner = Catalogue({name: config_of(module)}).make(name, settings, {})
        jobs = [
            Job(learner, tuple((w, seed * PEOPLE + p) for p, w in enumerate(people)))
            for seed in range(SEEDS)
        ]
        described = f"{description}, batch 32, {epochs} epochs of {ROWS} rows"
        comparisons[f"own_{name}"] = compare(described, jobs)
    return comparisons
