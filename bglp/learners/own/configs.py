"""From a config to a learner, and back."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from bglp.errors import InputError
from bglp.learners.base import MEDIAN, Learner
from bglp.learners.own.code import Code, identify
from bglp.learners.own.estimators import OwnEstimator
from bglp.learners.own.networks import QUANTILES, OwnLightningModule, OwnModule
from bglp.learners.targets.constructors import (
    ARGUMENTS,
    encode,
    instantiate,
    parameters,
    takes_any_name,
    with_shape,
)
from bglp.learners.targets.faults import reporting_faults
from bglp.learners.targets.names import locate, name_of, objects_in
from bglp.learners.trainable import USUAL_SHAPE
from bglp.utils.settings import TARGET, build

KIND, TRAINING, VERSION = "_kind_", "_training_", "version"
_KINDS: dict[str, type[OwnModule | OwnEstimator]] = {
    "module": OwnModule,
    "lightning": OwnLightningModule,
    "estimator": OwnEstimator,
}
_FOR_BOTH = {"epochs", "max_steps", "batch_size", "learning_rate", "weight_decay"}
"""Settings that mean the same to a user's constructor as they do to training."""


def learner_class(config: Mapping[str, Any], where: str) -> type[Learner]:
    """Return the learner class for a config: its `_target_`, or the wrapper for a user's model."""
    if KIND in config:
        return _KINDS[config[KIND]]
    try:
        found = locate(config[TARGET])
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if isinstance(found, type) and issubclass(found, Learner):
        return found
    if callable(found) and not isinstance(found, type):
        found = type(_called(config, where))
    bases = {(k.__module__.partition(".")[0], k.__name__) for k in getattr(found, "__mro__", ())}
    if bases & {("pytorch_lightning", "LightningModule"), ("lightning", "LightningModule")}:
        return OwnLightningModule
    if ("torch", "Module") in bases:
        return OwnModule
    if bases and all(hasattr(found, method) for method in ("fit", "predict", "get_params")):
        return OwnEstimator
    raise InputError(
        f"{where}: {config[TARGET]} is not an nn.Module, a LightningModule, "
        "a scikit-learn regressor or a Learner"
    )


def shared_settings(kind: type[Learner]) -> set[str]:
    """List the settings that mean to this learner what they mean to bglp's own."""
    if issubclass(kind, OwnModule):
        return set(kind.shared)
    return set() if kind is OwnEstimator else set(kind.model_fields)


def own_settings(kind: type[Learner], config: Mapping[str, Any], where: str) -> set[str]:
    """List the settings that a user's class or function takes."""
    if kind not in _KINDS.values():
        return set()
    target = locate(config[TARGET])
    named = set(parameters(target)) | (config.keys() - shared_settings(kind))
    if kind is OwnEstimator:
        with reporting_faults(f"{where} cannot be built"):
            inner = OwnEstimator(constructor=dict(config)).estimator(USUAL_SHAPE).get_params()
        named |= {name for name in inner if "__" in name or takes_any_name(target)}
    return named


def make_learner(
    kind: type[Learner], config: Mapping[str, Any], shared: Mapping[str, Any], where: str
) -> Learner:
    """Build a learner from its config. `shared` settings never reach a user's constructor."""
    values = {key: value for key, value in config.items() if key != TARGET}
    if kind not in _KINDS.values():
        return build(kind, {**shared, **values}, where)
    target = locate(config[TARGET])
    named, training = parameters(target), {**shared, **values.pop(TRAINING, {})}
    for name in values.keys() & shared_settings(kind):
        if name not in named:
            training[name] = values.pop(name)
        elif name in _FOR_BOTH:
            training[name] = values[name]
    if not takes_any_name(target):
        for name in values.keys() - {*named, ARGUMENTS}:
            if kind is not OwnEstimator or "__" not in name:
                choices = ", ".join([*named, *sorted(shared_settings(kind) - {*named, "trainer"})])
                raise InputError(f"{where}.{name} is not a setting: choose among {choices}")
    return build(kind, {**training, "constructor": {TARGET: config[TARGET], **values}}, where)


def learner_config(learner: Learner) -> dict[str, Any]:
    """Give the plain values from which `load_learner` makes a learner again."""
    kind, settings = type(learner), learner.model_dump(mode="json")
    if not settings.get("trainer", True):
        del settings["trainer"]
    if own := next((name for name, known in _KINDS.items() if kind is known), None):
        constructor = settings.pop("constructor")
        training = {name: v for name, v in settings.items() if name in shared_settings(kind)}
        training |= {QUANTILES: settings[QUANTILES]} if settings.get(QUANTILES) else {}
        return {**constructor, KIND: own} | ({TRAINING: training} if training else {})
    module = "bglp.learners" if kind.__module__.startswith("bglp.") else kind.__module__
    return {TARGET: f"{module}.{kind.__qualname__}", **settings}


def load_learner(config: Mapping[str, Any], where: str, trusted: bool) -> Learner:
    """Make a saved learner again. Unless `trusted`, one from outside bglp is refused."""
    target = str(config[TARGET])
    if target.rpartition(".")[0] != "bglp.learners" or KIND in config:
        if not trusted:
            raise InputError(f"{where} needs the learner {target}: pass --trust to import it")
        if KIND in config:
            constructor = {k: v for k, v in config.items() if k not in (KIND, TRAINING)}
            settings = {**config.get(TRAINING, {}), "constructor": constructor}
            locate(target)
            return build(_KINDS[config[KIND]], settings, where)
    kind = locate(target)
    if not (isinstance(kind, type) and issubclass(kind, Learner)):
        raise InputError(f"{where}: {target} is not a Learner")
    # Forecasting needs no Trainer, and its callbacks would name code that was not trusted.
    settings = {k: v for k, v in config.items() if k != TARGET and (trusted or k != "trainer")}
    return build(kind, settings, where)


def config_of(model: Any) -> dict[str, Any]:
    """Return the config for a model that the user hands in.

    The model is a class, a function, a `functools.partial` of either, an estimator, a Learner, a
    name, or a mapping that has one of these as `_target_` or names a `learner`.
    """
    if isinstance(model, str):
        return {TARGET: model}
    if isinstance(model, Mapping):
        return _entry(model)
    if isinstance(model, partial):
        arguments = {ARGUMENTS: encode(list(model.args))} if model.args else {}
        return config_of(model.func) | arguments | encode(model.keywords)
    if isinstance(model, Learner):
        ours = type(model).__module__.startswith("bglp.")
        target = learner_config(model)[TARGET] if ours else name_of(type(model))
        return {TARGET: target, **model.model_dump(mode="json", exclude_unset=True)}
    if hasattr(model, "get_params") and not isinstance(model, type):
        return dict(encode(model))
    name = type(model).__name__
    if hasattr(model, "state_dict") and not isinstance(model, type):
        raise InputError(
            f"each fit builds its own network, so pass the class {name} and not an instance. "
            f"To give it settings, pass functools.partial({name}, setting=value)"
        )
    if not callable(model):
        raise InputError(f"a model is a class or a scikit-learn regressor, not a {name}")
    return {TARGET: name_of(model)}


def names_argument(config: Mapping[str, Any], name: str) -> bool:
    """Return whether the class or function that is a config's `_target_` has a parameter `name`.

    If so, it receives that key, whatever the key would otherwise mean to bglp.
    """
    try:
        return TARGET in config and name in parameters(locate(config[TARGET]))
    except InputError:  # building the learner reports it, with its place in the config
        return False


def takes_version(config: Mapping[str, Any]) -> bool:
    """Return whether a config's `version` is also for its constructor."""
    try:
        target = locate(config[TARGET])
    except InputError:
        return False
    if isinstance(target, type) and issubclass(target, Learner):
        return VERSION in target.model_fields
    return VERSION in parameters(target) or takes_any_name(target)


def code_of(learner: Learner) -> Code:
    """Identify all the user's code that a learner reaches. For bglp's own there is none."""
    named = [getattr(learner, name, None) for name in ("constructor", "trainer")]
    objects = objects_in(named)
    if not type(learner).__module__.startswith("bglp."):
        objects[learner_config(learner)[TARGET]] = type(learner)
    return replace(identify(objects), version=learner._version)


def _entry(model: Mapping[str, Any]) -> dict[str, Any]:
    if TARGET not in model and "learner" not in model:
        raise InputError(f"a model's config needs a {TARGET}, or the name of a learner")
    config = config_of(model[TARGET]) if TARGET in model else {}
    for key, value in model.items():
        if key in ("search", "preprocess") and not names_argument(config, key):
            config[key] = value
        elif key != TARGET:
            config[key] = encode(value)
    return config


def _called(config: Mapping[str, Any], where: str) -> Any:
    """Call a config's function, and return what it builds: nothing else shows what kind that is."""
    target = locate(config[TARGET])
    wanted = {TARGET, ARGUMENTS, *parameters(target)}
    if takes_any_name(target):
        wanted |= {name for name in config if "__" not in name} - OwnModule.shared
    given = {name: value for name, value in config.items() if name in wanted}
    if (levels := parameters(target).get(QUANTILES)) and levels.default is levels.empty:
        given.setdefault(QUANTILES, (MEDIAN,))
    with reporting_faults(f"{where} cannot be built"):
        return instantiate(with_shape(given, USUAL_SHAPE))
