"""`preprocess.hold_signs`: more insulin never raises a forecast, and more carbs never lower it.

A member's learner is shown no dose. Its forecast is added to a weighted sum of `Prepared.doses`,
whose columns carry their own signs and whose weights are never negative. Any learner can therefore
be a member. A combiner keeps the signs only if it gives each forecast a fixed share.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bglp.errors import InputError
from bglp.learners.base import Floats, Inputs
from bglp.learners.least_squares import Moments, apply_line
from bglp.learners.voting import Greedy, Mean
from bglp.prepare.preprocess import Preprocess
from bglp.prepare.scaling import Scaler
from bglp.stacking.cases import thin
from bglp.stacking.graph import Node, in_order, members_of
from bglp.utils.wording import listed

_MOST_ROWS = 200_000
_PRIOR_ROWS = 300
"""The weights shrink as if this many more rows had shown no effect."""


@dataclass(frozen=True)
class DoseEffect:
    """What insulin and carbs add to a member's forecast."""

    weights: np.ndarray
    """(columns of doses, outputs), in mg/dL. None is negative."""

    @classmethod
    def fit(cls, doses: Floats, inputs: Inputs, targets: Floats) -> Self:
        """Fit by non-negative least squares, beside a free linear model of the learner's inputs.

        People take insulin when glucose is high, so on its own it would seem to do nothing.
        """
        from scipy.optimize import nnls

        # A record without a log hides its doses, and would water their effect down.
        some = thin(np.flatnonzero(doses.any(axis=1)), _MOST_ROWS)
        if not len(some):
            return cls(np.zeros((doses.shape[1], targets.shape[1])))
        others = inputs.take(some).flat()
        others = np.nan_to_num(Scaler.fit(others, "standard").scale(others))
        both, columns = np.hstack([doses[some], targets[some]]), doses.shape[1]
        line = Moments.of(others, both).ridge(1 / len(both))
        unexplained = (both - apply_line(others, *line)).astype(np.float64)
        products = unexplained[:, :columns].T @ unexplained
        penalty = np.diag(_PRIOR_ROWS * both[:, :columns].var(axis=0) + 1e-6)
        root = np.linalg.cholesky(products[:, :columns] + penalty)
        sides = np.linalg.solve(root, products[:, columns:])
        return cls(np.column_stack([nnls(root.T, side)[0] for side in sides.T]))

    def of(self, doses: Floats) -> Floats:
        """Return (rows, outputs), in mg/dL."""
        return apply_line(doses, self.weights, np.zeros(self.weights.shape[1]))


def holds_signs(roots: Iterable[Node], run: Preprocess) -> bool:
    """Say whether every member of these graphs is set to hold the signs."""
    return all((member.preprocess or run).hold_signs for member in members_of(roots))


def check_signs(roots: Sequence[Node], run: Preprocess, logged: Collection[str]) -> list[str]:
    """Refuse a combiner that could undo the signs that its members hold. Returns notes."""
    for node in in_order(roots):
        if node.inputs and type(node.learner) not in (Mean, Greedy) and holds_signs([node], run):
            raise InputError(
                f"preprocess.hold_signs: the combiner {node.name} ({node.kind}) could turn a "
                "forecast's response to a dose around: combine with mean or greedy"
            )
    own = (member.preprocess or run for member in members_of(roots))
    if not (holding := [settings for settings in own if settings.hold_signs]):
        return []
    if not (kinds := dict.fromkeys(kind for one in holding for kind in one.doses_among(logged))):
        return ["preprocess.hold_signs has nothing to hold: no system takes insulin or carbs"]
    return [
        f"under preprocess.hold_signs, no learner is shown {listed(kinds)}: a term of fixed sign "
        "is added to its forecast. Its size is no guide to a dose"
    ]
