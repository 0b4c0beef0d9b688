"""A user's scikit-learn regressor or pipeline as a learner, saved with skops."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from bglp.errors import InputError
from bglp.learners.base import (
    Fitted,
    Floats,
    Inputs,
    OneByOne,
    Problem,
    Shape,
    State,
    releases,
    stored,
)
from bglp.learners.own.code import identify
from bglp.learners.targets.constructors import instantiate, with_shape
from bglp.learners.targets.faults import explain
from bglp.learners.targets.names import locate, objects_in
from bglp.utils.settings import TARGET

CHECKED_ROWS = 16


class OwnEstimator(OneByOne):
    """A user's scikit-learn regressor or pipeline."""

    constructor: dict[str, Any]
    """The `_target_` and its arguments. Those named `step__setting` are set afterwards."""

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def estimator(self, shape: Shape) -> Any:
        """Build the estimator, unfitted."""
        config = {key: v for key, v in self.constructor.items() if "__" not in key}
        if not isinstance(locate(config[TARGET]), type):  # a pipeline's `steps` are not ours
            config = with_shape(config, shape)
        nested = {key: v for key, v in self.constructor.items() if "__" in key}
        estimator = instantiate(config)
        return estimator.set_params(**instantiate(nested)) if nested else estimator

    def backend(self, device: str, state: State | None = None) -> str:
        return releases("numpy", "scipy", "scikit-learn")

    def fit_one(self, problem: Problem) -> Fitted:
        import skops.io

        x, y = _rows(problem.train.inputs), problem.train.targets.astype(np.float64)
        shape = Shape.of(problem.train.inputs, y.shape[1])
        whole = shape.outputs > 1 and _has_several_outputs(self.estimator(shape))
        fitted = []
        with _seeded(problem.seed):
            for targets in [y] if whole else y.T:
                fitted.append(self._seeded_estimator(shape, problem.seed))
                fitted[-1].fit(x.copy(), targets.copy())
        expected = _forecast(fitted, x[:CHECKED_ROWS], shape.outputs)
        with self._findable():
            saved = skops.io.dumps(fitted)
        found = _forecast(self._load(saved), x[:CHECKED_ROWS], shape.outputs)
        if not np.allclose(found, expected, atol=1e-5, equal_nan=True):
            raise ValueError("it forecasts otherwise once it has been saved with skops and loaded")
        return Fitted({"skops": np.frombuffer(saved, np.uint8), "shape": np.array(shape[:4])})

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        shape = Shape(*map(int, stored(state, "shape", 4)))
        if shape != (given := Shape.of(inputs, shape.outputs)):
            raise InputError(f"the saved estimator takes {shape}, not {given}")
        saved = stored(state, "skops", None).tobytes()
        try:
            estimators = self._load(saved)
        except Exception as error:  # skops passes on whatever a damaged archive raises
            raise InputError(f"the saved estimator cannot be loaded ({explain(error)})") from None
        return _forecast(estimators, _rows(inputs), shape.outputs)

    def _seeded_estimator(self, shape: Shape, seed: int) -> Any:
        estimator = self.estimator(shape)
        unset = [
            name
            for name, value in estimator.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        estimator.set_params(**dict.fromkeys(unset, seed % 2**31))
        return estimator

    def _load(self, saved: bytes) -> list[Any]:
        with self._findable() as definitions:
            return _loads(saved, definitions)

    @contextmanager
    def _findable(self) -> Iterator[tuple[Any, ...]]:
        """Let skops find the user's classes by name during the block, and yield them.

        A worker's `__main__` does not have those that a script or a notebook defined.
        """
        reached = identify(objects_in(self.constructor)).definitions
        definitions = tuple(dict.fromkeys(one for one in reached if one.__module__))
        with ExitStack() as undo:
            for one in definitions:
                if one.__module__ not in sys.modules:
                    sys.modules[one.__module__] = ModuleType(one.__module__)
                    undo.callback(sys.modules.pop, one.__module__)
                names = vars(sys.modules[one.__module__])
                if one.__name__ in names:
                    undo.callback(names.update, {one.__name__: names[one.__name__]})
                else:
                    undo.callback(names.pop, one.__name__)
                names[one.__name__] = one
            yield definitions


@lru_cache(maxsize=2)
def _loads(saved: bytes, definitions: tuple[Any, ...]) -> list[Any]:
    """Load estimators that skops saved.

    Every type is trusted: a saved system reaches this code only when the user trusts it.
    """
    import skops.io

    return list(skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved)))


def _rows(inputs: Inputs) -> np.ndarray:
    return inputs.flat().astype(np.float64)


def _forecast(estimators: list[Any], x: np.ndarray, outputs: int) -> Floats:
    if not len(x):
        return np.empty((0, outputs), np.float32)
    found = np.column_stack([estimator.predict(x.copy()) for estimator in estimators])
    if found.shape != (len(x), outputs):
        raise ValueError(f"predict gave the shape {found.shape}, not {(len(x), outputs)}")
    return found.astype(np.float32)


def _has_several_outputs(estimator: Any) -> bool:
    from sklearn.utils import get_tags

    return hasattr(estimator, "__sklearn_tags__") and get_tags(estimator).target_tags.multi_output


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator for the block, for estimators that have no `random_state`."""
    before = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(before)  # noqa: NPY002
