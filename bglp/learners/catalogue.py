"""The config's learners by name: bglp's own, and any module or estimator of the user's."""

from collections.abc import Mapping, Sequence
from typing import Any

from bglp.errors import InputError
from bglp.learners.base import MEDIAN, Learner
from bglp.learners.history import FromHistory
from bglp.learners.own.configs import (
    VERSION,
    code_of,
    config_of,
    learner_class,
    learner_config,
    load_learner,
    make_learner,
    names_argument,
    own_settings,
    shared_settings,
    takes_version,
)
from bglp.learners.targets.names import bind
from bglp.learners.training.settings import TrainingSettings
from bglp.utils.settings import TARGET, build

__all__ = ["Catalogue", "code_of", "config_of", "learner_config", "load_learner", "names_argument"]


class Catalogue:
    """Builds learners by their names in the config."""

    def __init__(
        self,
        configs: Mapping[str, Mapping[str, Any]],
        trainer: Mapping[str, Any] | None = None,
        key: str = "learner",
        quantiles: Sequence[float] = (),
    ) -> None:
        """`trainer` is for every network, and `quantiles` for every learner that can give them.

        `key` is where the configs stand, for messages.
        """
        self.configs: Mapping[str, Mapping[str, Any]] = bind(configs)
        self.trainer: dict[str, Any] = bind(trainer or {})
        self.key = key
        self.quantiles = tuple(sorted({*quantiles, MEDIAN})) if quantiles else ()
        self._found: dict[str, tuple[type[Learner], set[str]]] = {}
        build(TrainingSettings, {"trainer": self.trainer}, "")

    def takes(self, kind: str, setting: str) -> bool:
        """Return whether a learner has this setting, be it one of bglp's or of the user's
        constructor."""
        return self.shares(kind, setting) or setting in self._find(kind)[1]

    def shares(self, kind: str, setting: str) -> bool:
        """Return whether a setting that is given to all learners reaches this one."""
        return setting in shared_settings(self._find(kind)[0])

    def takes_history(self, kind: str) -> bool:
        return issubclass(self._find(kind)[0], FromHistory)

    def make(self, kind: str, shared: Mapping[str, Any], own: Mapping[str, Any]) -> Learner:
        """Build a learner.

        `shared` settings apply where the learner has them; its `own` must all exist.
        """
        found, arguments = self._find(kind)
        applicable = {name: value for name, value in shared.items() if self.shares(kind, name)}
        # A shared setting replaces the learner's config, but not what a constructor is given there.
        kept = arguments | ({TARGET, *self.configs[kind]} - applicable.keys())
        config = {k: v for k, v in self.configs[kind].items() if k in kept} | bind(own)
        version = config.get(VERSION)
        config = _for_the_learner(config)
        if self.trainer and self.shares(kind, "trainer"):
            config["trainer"] = self.trainer | config.get("trainer", applicable.get("trainer", {}))
        learner = make_learner(found, config, applicable, f"{self.key}.{kind}")
        learner = learner.with_quantiles(self.quantiles) if self.quantiles else learner
        learner._version = version
        learner.check_installed()
        return learner

    def _find(self, kind: str) -> tuple[type[Learner], set[str]]:
        if kind not in self.configs:
            raise InputError(f"no learner is called {kind}: choose among {', '.join(self.configs)}")
        if kind not in self._found:
            config, where = self.configs[kind], f"{self.key}.{kind}"
            if not isinstance(config, Mapping) or TARGET not in config:
                raise InputError(f"{where}.{TARGET} must name the learner's class")
            config = _for_the_learner(config)
            found = learner_class(config, where)
            self._found[kind] = found, own_settings(found, config, where)
        return self._found[kind]


def _for_the_learner(config: Mapping[str, Any]) -> dict[str, Any]:
    return {key: v for key, v in config.items() if key != VERSION or takes_version(config)}
