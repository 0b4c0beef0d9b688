"""An entry of `models`: one learner at one lag, with its own preparation and its own search."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from bglp.engine.contract import Params
from bglp.engine.space import Dimension, Search
from bglp.errors import InputError
from bglp.learners.catalogue import Catalogue, names_argument
from bglp.learners.targets.names import bind
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.graph import Node, in_order
from bglp.stacking.stack import NAME, MemberEntry, Stack, make_learner
from bglp.tasks.forecast.training.tuning import PREPARATION, Tunable, ValidationLoss, laid_over
from bglp.utils.settings import TARGET, build

LAG = "lag_min"
_OF_THE_RUN = ("cleaning", "test_stationarity")


@dataclass(frozen=True, kw_only=True)
class TunableModel(Tunable):
    """An entry of `models`, as a system that a search can tune.

    Its parameters are its own settings, and `lag_min`. With none, it is the untuned model. It is
    trained by the stack's settings, except those that it sets itself.
    """

    kind: str
    """The learner that it names, or else its own name."""
    settings: Mapping[str, Any]
    shared: Mapping[str, Any]
    lag_min: int
    overlay: Preprocess

    @classmethod
    def of(
        cls,
        name: str,
        entry: Any,
        stack: Stack,
        learners: Catalogue,
        preprocess: Preprocess,
        search: Search,
    ) -> Self:
        """Read an entry. `preprocess` and `search` are the run's, whose own space is not used."""
        where = f"models.{name}"
        if not re.fullmatch(NAME, name):
            raise InputError(f"{where}: a folder cannot have that name, so choose another")
        if not isinstance(entry, Mapping):
            raise InputError(f"{where}: write +{where}.{TARGET}=module.Class, or .learner=NAME")
        settings = dict(entry)

        def take(key: str, default: Any) -> Any:
            value = None if names_argument(entry, key) else settings.pop(key, None)
            return default if value is None else value

        kind, space, changes = take("learner", name), take("search", {}), take("preprocess", {})
        if TARGET not in settings:
            config = _named_learner(kind, learners, where)
        elif kind == name:
            config = settings
        else:
            raise InputError(f"{where} has both {TARGET} and learner: give one of them")
        catalogue = Catalogue({name: config}, learners.trainer, "models", learners.quantiles)
        if catalogue.takes_history(name):
            _refuse_windows(where, [*entry, *_space(space, f"{where}.search")])
        lag = settings.pop(LAG, max(stack.lags))
        trials = search.trials if space else 0
        own = {"space": _space(space, f"{where}.search"), "first": (), "portfolio": ()}
        return cls(
            name=name,
            search=search.model_copy(update={**own, "trials": trials}),
            catalogue=catalogue,
            preprocess=preprocess,
            kind=kind,
            settings=bind(settings),
            shared=stack.settings | stack.corner,
            lag_min=lag,
            overlay=_overlay(preprocess, changes, f"{where}.preprocess"),
        )

    @property
    def where(self) -> str:
        return f"models.{self.name}.search"

    @property
    def own_preprocess(self) -> Preprocess:
        return self.overlay

    def members(self, params: Params) -> list[Node]:
        drawn = {key: v for key, v in params.items() if not key.startswith(PREPARATION)}
        lag = drawn.pop(LAG, self.lag_min)
        if type(lag) is not int or lag <= 0:
            raise InputError(f"models.{self.name}.{LAG}={lag}: a lag is whole minutes above 0")
        shared = dict(self.shared)
        if "epochs" in {*self.settings, *drawn}:  # the stack's limit would cut them short
            shared.pop("max_steps", None)
        learner = make_learner(self.catalogue, self.name, shared, self.settings, drawn)
        node = MemberEntry().node(self.name, self.kind, learner, lag)
        return [node.prepared_by(self._preparation(params))]

    def system(self, params: Params, loss: ValidationLoss) -> Node:
        return self.members(params)[0]

    def candidates(self) -> list[Node]:
        if (lags := self.search.space.get(LAG)) and not (lags.choice or lags.step):
            raise InputError(
                f"{self.where}.{LAG} must keep to the grid: write {{choice: [60, 120]}}, "
                "or {low: 30, high: 180, step: 15}"
            )
        drawn = self.drawn
        if lags and lags.step:
            drawn[LAG].append(min(drawn[LAG][0] + lags.step, drawn[LAG][1]))
        # A constructor may have no default for a setting that is always drawn.
        first = {name: values[0] for name, values in drawn.items()}
        nodes = self.members(first)
        for name, values in drawn.items():
            try:
                built = [self.members(first | {name: value})[0] for value in values]
            except InputError as error:
                raise InputError(f"{self.where}.{name}: {error}") from None
            nodes += built if name == LAG or name.startswith(PREPARATION) else []
        return in_order(nodes)

    def _value_in(self, name: str, members: Sequence[Node]) -> list[Any]:
        return [self.lag_min] if name == LAG else super()._value_in(name, members)


def _named_learner(kind: Any, learners: Catalogue, where: str) -> Mapping[str, Any]:
    if not isinstance(kind, str) or kind not in learners.configs:
        raise InputError(
            f"{where}.{TARGET} must name the learner's class, or {where}.learner one of "
            f"{', '.join(learners.configs)}"
        )
    return learners.configs[kind]


def _refuse_windows(where: str, settings: Sequence[str]) -> None:
    for name in settings:
        if name.partition(".")[0] in (LAG, "preprocess"):
            raise InputError(
                f"{where} takes a history of raw readings, so {name} would change nothing: "
                "its length is history_days"
            )


def _space(space: Any, where: str) -> dict[str, Dimension]:
    if not isinstance(space, Mapping) or {"space", "trials"} & space.keys():
        raise InputError(
            f"{where} gives each setting its values, as in {{hidden: {{choice: [16, 64]}}}}. "
            "Every model gets search.trials trials"
        )
    try:
        return build(Search, {"trials": 0, "space": space}, "search").space
    except InputError as error:
        raise InputError(str(error).replace("search.space", where, 1)) from None


def _overlay(run: Preprocess, changes: Any, where: str) -> Preprocess:
    if not isinstance(changes, Mapping):
        raise InputError(f"{where}={changes}: write settings, as in {{inputs: [carbs, bolus]}}")
    for name in _OF_THE_RUN:
        if name in changes:
            raise InputError(f"{where}.{name} is the same for all systems: set preprocess.{name}")
    usual = run.model_dump()
    merged = {
        name: usual[name] | value
        if isinstance(value, dict) and isinstance(usual.get(name), dict)
        else value
        for name, value in changes.items()
    }
    return laid_over(run, merged, where)
