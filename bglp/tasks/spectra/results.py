"""From the fits of every fold to tables of predictions, scores and SHAP values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bglp.engine.contract import Arrays
from bglp.evaluate.jackknife import with_interval
from bglp.stacking.outline import TUNED
from bglp.tasks.spectra.classes import class_edges, class_names, class_of
from bglp.tasks.spectra.fitting import SpectraDesign
from bglp.tasks.spectra.recipe import BY_FRAGMENT, CLASSIFIED, Recipe
from bglp.tasks.spectra.scores import accuracy, jackknifed_rmse

KEYS = ["system", "preparation", "regression", "strategy"]
Key = tuple[str, ...]
ALL = "all"
TUNED_KEY = (TUNED, "searched", "searched", "searched")


def key_of(recipe: Recipe) -> Key:
    return tuple(getattr(recipe, name) for name in KEYS)


@dataclass(frozen=True)
class SpectraResults:
    """The fits of a spectra run, and the tables that are made from them."""

    design: SpectraDesign
    recipes: Sequence[Recipe]
    tuned: Sequence[Recipe]
    """The search's winner in each fold, if there was a search."""
    fits: Mapping[tuple[Recipe, int], Arrays]

    @property
    def headline(self) -> list[Key]:
        """The key of each system under the first settings, which were chosen before any scoring."""
        first = key_of(self.design.base)[1:]
        fixed = [key for key in map(key_of, self.recipes) if key[1:] == first]
        return [*fixed, TUNED_KEY] if self.tuned else fixed

    @cached_property
    def predictions(self) -> dict[Key, pd.DataFrame]:
        """Each system's table of estimates. All hold every sample once, in the same order."""
        by_fold = {key_of(recipe): [recipe] * self.design.folds for recipe in self.recipes}
        if self.tuned:
            by_fold[TUNED_KEY] = list(self.tuned)
        names = np.array(class_names(self.design.spectra.class_edges))
        tables = {}
        for key, recipes in by_fold.items():
            fits = [self.fits[recipe, fold] for fold, recipe in enumerate(recipes)]
            table = self._truth.assign(y_pred=np.concatenate([fit["estimates"] for fit in fits]))
            if key[0] == CLASSIFIED:
                table["class_chosen"] = names[np.concatenate([fit["classes"] for fit in fits])]
            tables[key] = table
        return tables

    @cached_property
    def scores(self) -> pd.DataFrame:
        """One column per metric, indexed by `KEYS` and the true class."""
        spectra = self.design.spectra
        rmse = jackknifed_rmse(self.predictions, self.design.seed)
        rivals = {key_of(recipe): key_of(recipe.rival) for recipe in self.recipes}
        rows = {}
        for key, table in self.predictions.items():
            rows[*key, ALL] = accuracy(table, spectra.mg_dl_per_unit)
            rows[*key, ALL] |= with_interval("rmse", rmse[key], (0, np.inf))
            if (rival := rivals.get(key, key_of(self.design.base))) != key:
                rows[*key, ALL] |= with_interval("rmse_change", rmse[key] - rmse[rival])
            for name in class_names(spectra.class_edges):
                if len(inside := table[table["class"] == name]):
                    rows[*key, name] = accuracy(inside, spectra.mg_dl_per_unit)
        return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=[*KEYS, "class"]))

    @cached_property
    def overall(self) -> dict[Key, pd.Series]:
        return {key[:-1]: row for key, row in self.scores.iterrows() if key[-1] == ALL}

    def shap(self) -> dict[Key, pd.DataFrame]:
        """Return a row for each test sample and fragment. With `base`, they sum to its estimate."""
        return {
            key_of(recipe): pd.concat(self._shap(recipe, f) for f in range(self.design.folds))
            for recipe in self.recipes
            if recipe.system in BY_FRAGMENT
        }

    def _shap(self, recipe: Recipe, fold: int) -> pd.DataFrame:
        fit, wavelengths = self.fits[recipe, fold], self.design.spectra.wavelengths
        rows = self._truth.loc[self._truth["fold"] == fold + 1, "row"].to_numpy()
        starts, stops = np.tile(fit["spans"].T, len(rows))
        return pd.DataFrame(
            {
                "fold": fold + 1,
                "row": rows.repeat(len(fit["spans"])),
                "fragment_from": wavelengths[starts],
                "fragment_to": wavelengths[stops - 1],
                "shap": fit["shap"].ravel(),
                "base": fit["base"].item(),
            }
        )

    @cached_property
    def _truth(self) -> pd.DataFrame:
        edges, folds = self.design.spectra.class_edges, []
        for fold in range(self.design.folds):
            train, test = self.design.split(fold)
            classes = class_of(test.glucose, class_edges(edges, train))
            named = np.array(class_names(edges))[classes]
            columns = {"fold": fold + 1, "row": test.rows, "class": named, "y_true": test.glucose}
            folds.append(pd.DataFrame(columns))
        return pd.concat(folds, ignore_index=True)


def joined(tables: Mapping[Key, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=KEYS).reset_index(KEYS).reset_index(drop=True)
