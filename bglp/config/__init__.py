"""From config files and overrides to a checked run.

Hydra composes the config (`composition`), its interpolations are resolved (`resolution`), each
setting takes its budget's value (`budget`), and pydantic checks the result (`configured`).
"""

from bglp.config.budget import BUDGETS
from bglp.config.configured import ConfiguredRun, configure
from bglp.config.files import CONFIG_DIR, options

__all__ = ["BUDGETS", "CONFIG_DIR", "ConfiguredRun", "configure", "options"]
