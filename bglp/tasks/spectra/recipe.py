"""One way to estimate glucose from a spectrum, and its estimates of test samples."""

from typing import Literal, get_args

import numpy as np
from pydantic import PositiveInt

from bglp.engine.contract import Arrays
from bglp.tasks.spectra import fragments
from bglp.tasks.spectra.calibration import Calibration, Method
from bglp.tasks.spectra.classes import class_edges, class_of, classify, estimate_by_class
from bglp.tasks.spectra.samples import DECISION, FEATURE, PREPARED, RAW, Samples, Strategy

System = Literal["global", "oracle_class", "classify_then_regress", "fragment_stack", "ipls"]
GLOBAL, ORACLE, CLASSIFIED, STACK, IPLS = get_args(System)
BY_CLASS = (ORACLE, CLASSIFIED)
BY_FRAGMENT = (STACK, IPLS)
_LINEAR = {GLOBAL: fragments.whole, STACK: fragments.stacked, IPLS: fragments.selected}


class Recipe(Method):
    """A method, with the system and the strategy of bands that it is used in."""

    system: System = "global"
    strategy: str
    fragments: PositiveInt | None = None
    """The number of fragments in each modelled stretch. With None, validation chooses it."""

    @property
    def is_distinct(self) -> bool:
        """Whether the strategy applies to this recipe, and does more than repeat another."""
        if self.strategy == PREPARED:
            return self.preparation != "none"
        if self.strategy == FEATURE:
            return self.system in BY_FRAGMENT
        return self.strategy != DECISION or self.system not in BY_CLASS

    @property
    def rival(self) -> "Recipe":
        """The recipe to compare this one with: a single regression on the same prepared columns."""
        strategy = self.strategy
        if strategy == FEATURE:
            strategy = RAW if self.preparation == "none" else PREPARED
        return self.model_copy(update={"system": GLOBAL, "strategy": strategy})

    def estimate(
        self,
        train: Samples,
        test: Samples,
        strategy: Strategy,
        counts: list[int],
        edges: tuple[float, ...] | None,
        seed: int,
    ) -> Arrays:
        """Return `estimates` of the test samples, with their `classes` or their `shap` values."""
        calibration = Calibration(train, strategy.prepared, self, seed)
        if self.system in BY_CLASS:
            cuts = class_edges(edges, train)
            known, spans = class_of(train.glucose, cuts), strategy.prepared
            if self.system == ORACLE:
                asked = class_of(test.glucose, cuts)
            else:
                asked = classify(calibration, known, test.spectra, spans)
            estimates = estimate_by_class(train, known, test.spectra, asked, spans, self, seed)
            return {"estimates": estimates, "classes": asked}
        model = fragments.fit(_LINEAR[self.system], calibration, strategy, counts)
        prepared, average = calibration.prepare(test.spectra), calibration.spectra.mean(axis=0)
        return {
            "estimates": model.estimate(prepared),
            "spans": np.array(model.spans),
            "shap": model.shap(prepared, average),
            "base": model.estimate(average[None]),
        }
