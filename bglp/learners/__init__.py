"""The learners. Saved systems name these classes, so their names must never change."""

from bglp.learners.base import Examples, Fitted, Inputs, Learner, OneByOne, Problem
from bglp.learners.boosting import LightGbm, XgBoost
from bglp.learners.chronos import Chronos
from bglp.learners.history import FromHistory
from bglp.learners.linear import Lasso, Linear, Plsr, Ridge
from bglp.learners.neural import (
    BiLstm,
    BiLstmAttention,
    BiLstmMultihead,
    CnnBiLstm,
    CnnBiLstmAttention,
    Gru,
    Lstm,
    LstmDense,
    Mlp,
    Nhits,
    PatchTst,
    PeepholeLstm,
    Rnn,
    StackedLstm,
    Tcn,
    Transformer,
)
from bglp.learners.pretrained import Pretrained as Pretrained
from bglp.learners.trees import BaggedTrees, ExtraTrees, RandomForest
from bglp.learners.voting import Awd, Greedy, Mean

__all__ = [
    "Awd",
    "BaggedTrees",
    "BiLstm",
    "BiLstmAttention",
    "BiLstmMultihead",
    "Chronos",
    "CnnBiLstm",
    "CnnBiLstmAttention",
    "Examples",
    "ExtraTrees",
    "Fitted",
    "FromHistory",
    "Greedy",
    "Gru",
    "Inputs",
    "Lasso",
    "Learner",
    "LightGbm",
    "Linear",
    "Lstm",
    "LstmDense",
    "Mean",
    "Mlp",
    "Nhits",
    "OneByOne",
    "PatchTst",
    "PeepholeLstm",
    "Plsr",
    "Problem",
    "RandomForest",
    "Ridge",
    "Rnn",
    "StackedLstm",
    "Tcn",
    "Transformer",
    "XgBoost",
]
