"""Small problems with a known answer, and every configured learner cut down to size."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from bglp.learners import Examples, Inputs, Learner, Problem
from bglp.learners.base import Units
from bglp.utils.settings import build

CONF = Path(__file__).parents[2] / "conf" / "learner"
# `pretrained` only passes on another system's forecasts, and `chronos` takes no windows.
NAMES = sorted({path.stem for path in CONF.glob("*.yaml")} - {"all", "pretrained", "chronos"})
NEURAL = [name for name in NAMES if "epochs" in (CONF / f"{name}.yaml").read_text()]
SMALL = {"hidden": 8, "dense": 8, "filters": 4, "epochs": 3, "batch_size": 32, "trees": 20}
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


def learner(name, **changes):
    config = yaml.safe_load((CONF / f"{name}.yaml").read_text())[name]
    fields = type(build(Learner, config, name)).model_fields
    small = SMALL | {"learning_rate": 0.2 if "trees" in fields else 0.02}
    return build(Learner, config | {k: v for k, v in small.items() if k in fields} | changes, name)


def examples(rows, seed, steps=5, outputs=2, static=2):
    """Noisy forecasts of the targets, so that members and combiners can both learn from them."""
    random = np.random.default_rng(seed)
    signal = random.normal(size=(rows, outputs))
    sequence = signal[:, None] + 0.3 * random.normal(size=(rows, steps, outputs))
    features = random.normal(size=(rows, static))
    targets = signal + 0.4 * features[:, :1].sum(axis=1, keepdims=True)
    sequence, features, targets = (x.astype(np.float32) for x in (sequence, features, targets))
    later = 0.5 * targets
    for array in (sequence, features, targets, later):
        array.flags.writeable = False  # as they are in Ray's object store
    units = Units(np.full((rows, 1), 120, np.float32), np.float32(50 + 10 * np.arange(outputs)))
    return Examples(Inputs(sequence, features), targets, later, units)


def problem(rows=200, seed=0, **shape):
    return Problem(examples(rows, seed, **shape), examples(60, seed + 1000, **shape), seed)


def take(inputs, rows):
    return Inputs(inputs.sequence[rows], inputs.static[rows])


def forecast(model, task, inputs=None, device="cpu"):
    (fitted,) = model.fit([task], device)
    inputs = task.validation.inputs if inputs is None else inputs
    return model.predict(fitted.state, inputs, device)
