"""Averages of deep trees, grown by scikit-learn."""

from typing import Annotated, ClassVar

from pydantic import Field, PositiveInt

from bglp.learners.base import Fitted, Floats, Inputs, OneByOne, Problem, State, releases
from bglp.learners.forest import Forest, Tree, join_trees

Fraction = Annotated[float, Field(gt=0, le=1)]


class Trees(OneByOne):
    """The settings that all learners made of decision trees share."""

    trees: PositiveInt = 100
    max_depth: PositiveInt | None = None
    min_leaf: PositiveInt = 5
    row_fraction: Fraction = 1.0
    feature_fraction: Fraction = 1.0

    def predict(self, state: State, inputs: Inputs, device: str) -> Floats:
        x = inputs.flat()
        return Forest(state, x.shape[1]).predict(x)


class BaggedTrees(Trees):
    """An average of trees that each see a bootstrap sample of the rows, and every feature."""

    random_splits: ClassVar[bool] = False

    def backend(self, device: str, state: State | None = None) -> str:
        return releases("scikit-learn")

    def fit_one(self, problem: Problem) -> Fitted:
        from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor

        x, y = problem.train.inputs.flat(), problem.train.targets
        bootstrap = self.row_fraction < 1 or not self.random_splits
        model = (ExtraTreesRegressor if self.random_splits else RandomForestRegressor)(
            n_estimators=self.trees,
            max_depth=self.max_depth,
            min_samples_leaf=self.min_leaf,
            max_features=self.feature_fraction,
            bootstrap=bootstrap,
            max_samples=max(1, round(self.row_fraction * len(x))) if bootstrap else None,
            random_state=problem.seed % 2**32,
        ).fit(x, y if y.shape[1] > 1 else y[:, 0])
        trees = [
            Tree(
                t.feature,
                t.threshold,
                t.children_left,
                t.children_right,
                t.value[..., 0] / self.trees,
            )
            for t in (estimator.tree_ for estimator in model.estimators_)
        ]
        return Fitted(join_trees(trees, x.shape[1], y.shape[1]))


class RandomForest(BaggedTrees):
    """Bagged trees whose every split picks among a share of the features."""

    feature_fraction: Fraction = 0.33


class ExtraTrees(BaggedTrees):
    """An average of trees that each see every row, and split at random thresholds."""

    random_splits: ClassVar[bool] = True
