"""Trying a user's model on a few rows, so that its faults show before any work starts."""

import logging
import warnings
from contextlib import suppress

import numpy as np

from bglp.errors import InputError
from bglp.learners.base import Examples, Inputs, Learner, Problem, Shape, State, Units
from bglp.learners.own.estimators import OwnEstimator
from bglp.learners.own.networks import QUANTILES, SET_QUANTILES, OwnLightningModule, OwnModule
from bglp.learners.targets.faults import explain
from bglp.learners.trainable import Trainable
from bglp.utils.wording import listed

ROWS = (200, 4000)
"""How many made-up rows to try, in turn. A model with many neighbours may fail on the first."""
FORECAST_ROWS = 23


def needs_trial(learner: Learner) -> bool:
    """Return whether a learner runs code, or Lightning settings, that bglp has not tested."""
    ours = type(learner).__module__.startswith("bglp.")
    own = isinstance(learner, OwnModule | OwnEstimator)
    return own or not ours or (isinstance(learner, Trainable) and bool(learner.trainer))


def try_out(name: str, learner: Learner, shape: Shape) -> list[str]:
    """Fit and forecast made-up rows. Raise `InputError` on a fault, or else return notes."""
    _check_sendable(name, learner)
    for rows in ROWS:
        try:
            with warnings.catch_warnings(action="ignore"):  # workers will warn of the real rows
                return _try(name, _briefly(learner), shape, rows)
        except FloatingPointError:
            return []  # on made-up rows that tells nothing
        except InputError as error:
            fault = f"{name}: {error}"
        except Exception as error:
            logging.getLogger(__name__).debug("%s failed", name, exc_info=True)
            fault = f"{name} failed on a few rows: {explain(error)}. {_expected(learner, shape)}"
    raise InputError(fault)


def made_up_forecasts(learner: Learner, shape: Shape) -> list[float] | None:
    """Fit made-up rows, always the same, and forecast a few more. None if that fails."""
    random = np.random.default_rng(0)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        state = _fit(_briefly(learner), shape, ROWS[0], random)
        forecasts = learner.predict(state, shape.made_up(FORECAST_ROWS, random), "cpu")
        if np.isfinite(forecasts).all():
            return list(map(float, np.ravel(forecasts)))
    return None


def _briefly(learner: Learner) -> Learner:
    if not isinstance(learner, Trainable):
        return learner
    return learner.model_copy(update={"max_steps": min(2, learner.max_steps or 2)})


def _fit(learner: Learner, shape: Shape, rows: int, random: np.random.Generator) -> State:
    def made_up(count: int) -> Examples:
        targets, later = random.random((2, count, shape.outputs), np.float32)
        units = Units(np.full((count, 1), 60, np.float32), np.full(shape.outputs, 200, np.float32))
        return Examples(shape.made_up(count, random), targets, later, units)

    (fitted,) = learner.fit([Problem(made_up(rows), made_up(rows // 4), seed=0)], "cpu")
    return fitted.state


def _check_sendable(name: str, learner: Learner) -> None:
    """Refuse a learner that cannot be pickled for workers.

    A class of a notebook or a script is sent with all the values that it mentions.
    """
    import cloudpickle

    try:
        cloudpickle.dumps(learner)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to workers ({explain(error)}): move its class to a module"
        ) from None


def _try(name: str, learner: Learner, shape: Shape, rows: int) -> list[str]:
    random, notes = np.random.default_rng(0), []
    if isinstance(learner, OwnModule):
        notes = _try_forward(name, learner, shape, shape.made_up(FORECAST_ROWS, random))
        if learner.quantiles and learner.loss != "mse":
            notes.append(
                f"{name} forecasts quantiles, so it trains by pinball loss, not {learner.loss}"
            )
    state = _fit(learner, shape, rows, random)
    first, second = shape.made_up(FORECAST_ROWS, random), shape.made_up(FORECAST_ROWS, random)
    second.sequence[1:] *= 3
    for part, array in second.arrays().items():
        array[0] = first.arrays()[part][0]
    predict = learner.predict_quantiles if learner.own_quantiles else learner.predict
    # The first row beside other later ones, and then the last row beside other earlier ones.
    for order, row in ((slice(None), 0), (slice(None, None, -1), -1)):
        pair = [x.take(np.arange(FORECAST_ROWS)[order]) for x in (first, second)]
        one, other = (predict(state, inputs, "cpu") for inputs in pair)
        if np.shape(one) != (FORECAST_ROWS, *_row_shape(learner, shape)):
            raise ValueError(f"its forecasts for {FORECAST_ROWS} rows have the shape {one.shape}")
        if not np.allclose(one[row], other[row], rtol=1e-5, atol=1e-5, equal_nan=True):
            raise InputError(
                "a row's forecast changes with the other rows, which hold its future. Compute "
                "nothing across rows: torch's recurrent and attention layers need batch_first=True"
            )
    return notes


def _try_forward(name: str, learner: OwnModule, shape: Shape, inputs: Inputs) -> list[str]:
    """Check a module's forecasts before any training, and return notes.

    In training, a LightningModule's own loss would broadcast a wrong shape.
    """
    from bglp.learners.training.modules import build, forecast, takes_static

    module = build(learner._module, shape, seed=0)
    forecast(module, inputs, shape.outputs, "cpu", learner.quantiles)
    if not any(weight.requires_grad for weight in module.parameters()):
        raise InputError("it has no parameters to train")
    other = build(learner._module, shape, seed=1)
    common = set(other.parameters()) & set(module.parameters())
    if any(weight.requires_grad for weight in common):
        raise InputError(
            "all its copies share a layer, which would carry one fit's data into the next: "
            "make each layer inside __init__, and not as a default value or a global"
        )
    if takes_static(module, inputs.arrays()) or not shape.static:
        return []
    return [
        f"{name} does not see the static features, where any features, announced inputs and "
        "people.inputs are: for those, write forward(sequence, static)"
    ]


def _row_shape(learner: Learner, shape: Shape) -> tuple[int, ...]:
    return (shape.outputs, len(levels)) if (levels := learner.own_quantiles) else (shape.outputs,)


def _expected(learner: Learner, shape: Shape) -> str:
    steps, channels, static, outputs = shape[:4]
    if isinstance(learner, OwnEstimator):
        return f"It must fit (rows, {steps * channels + static}) to (rows, {outputs}) real targets"
    given = f"a sequence (rows, {steps}, {channels}) and perhaps static features (rows, {static})"
    task = f"take {given} to (rows, {', '.join(map(str, _row_shape(learner, shape)))})"
    if learner.own_quantiles:
        task += f", whose last axis is for the quantiles {listed(learner.own_quantiles)}"
    advice = ""
    if isinstance(learner, OwnModule) and not learner.quantiles:
        if QUANTILES in learner.constructor:
            advice = ". For a quantile head, set `quantiles` for the run, and not for the model"
        elif learner.takes_quantiles:
            advice = f". For a quantile head, {SET_QUANTILES}"
    if isinstance(learner, OwnLightningModule):
        batch = "a batch is the arguments of forward and then the targets"
        return f"Its forward must {task}, and {batch}{advice}"
    return f"It must {task}{advice}"
