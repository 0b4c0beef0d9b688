"""Decision trees of any library as the same few arrays, which load without that library."""

from collections.abc import Sequence
from ctypes import c_long
from dataclasses import dataclass

import numpy as np

from bglp.errors import InputError
from bglp.learners.base import Floats, State, stored
from bglp.learners.compiled.build import library, pointer


@dataclass(frozen=True)
class Tree:
    """One decision tree, as arrays over its nodes.

    A row goes left when its `feature` is at most `threshold`. A leaf's children are -1.
    """

    feature: np.ndarray
    threshold: np.ndarray
    left: np.ndarray
    right: np.ndarray
    value: np.ndarray
    """(nodes, width): what a leaf adds to the outputs from `first_output` on."""
    first_output: int = 0


def join_trees(trees: Sequence[Tree], columns: int, outputs: int) -> State:
    """Join trees into one table of nodes, in which a leaf is both of its own children."""
    sizes = [len(tree.left) for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    children = np.concatenate([np.column_stack([tree.left, tree.right]) for tree in trees])
    leaf = children[:, 0] < 0
    children = children + np.repeat(roots, sizes)[:, None]
    children[leaf] = np.flatnonzero(leaf)[:, None]
    exact = np.concatenate([tree.threshold for tree in trees])
    rounded = exact.astype(np.float32)
    feature = np.where(leaf, 0, np.concatenate([tree.feature for tree in trees]))
    return {
        "shape": np.array([columns, outputs], np.int32),
        "roots": roots.astype(np.int32),
        "first_output": np.array([tree.first_output for tree in trees], np.int32),
        "feature": feature.astype(np.int32),
        # Rounded down, a threshold splits float32 inputs exactly as it did.
        "threshold": np.where(rounded > exact, np.nextafter(rounded, -np.inf), rounded),
        "children": children.astype(np.int32),
        "value": np.concatenate([tree.value for tree in trees]).astype(np.float32),
    }


class Forest:
    """The trees that `join_trees` joined, checked so that every walk stays in bounds and ends."""

    def __init__(self, state: State, columns: int) -> None:
        def read(name: str, kind: type, *shape: int | None) -> np.ndarray:
            return np.ascontiguousarray(stored(state, name, *shape), kind)

        fitted_columns, self.outputs = read("shape", np.int32, 2).tolist()
        if fitted_columns != columns:
            raise InputError(f"the saved trees take {fitted_columns} inputs, not {columns}")
        self.roots = read("roots", np.int32, None)
        self.first_output = read("first_output", np.int32, len(self.roots))
        self.feature = read("feature", np.int32, None)
        nodes = len(self.feature)
        self.threshold = read("threshold", np.float32, nodes)
        self.children = read("children", np.int32, nodes, 2)
        self.value = read("value", np.float32, nodes, None)
        self.width = self.value.shape[1]
        if not (
            _within(self.roots, 0, nodes)
            and _within(self.feature, 0, columns)
            and _within(self.children, np.arange(nodes)[:, None], nodes)
            and _within(self.first_output, 0, self.outputs - self.width + 1)
        ):
            raise InputError("the saved model is damaged: its trees point outside themselves")

    def predict(self, x: Floats) -> Floats:
        result = np.zeros((len(x), self.outputs), np.float32)
        if compiled := library("forest"):
            x = np.ascontiguousarray(x, np.float32)
            nodes = self.roots, self.first_output, self.feature, self.threshold, self.children
            compiled.forest_predict(
                *map(pointer, (x, *nodes, self.value, result)),
                *map(c_long, (*x.shape, len(self.roots), self.width, self.outputs)),
            )
            return result
        rows = np.arange(len(x))
        for root, first in zip(self.roots, self.first_output, strict=True):
            node, before = np.full(len(x), root), None
            while before is None or (node != before).any():
                right = x[rows, self.feature[node]] > self.threshold[node]
                node, before = self.children[node, right.view(np.int8)], node
            result[:, first : first + self.width] += self.value[node]
        return result


def _within(values: np.ndarray, low: int | np.ndarray, high: int) -> bool:
    return bool(((low <= values) & (values < high)).all())
