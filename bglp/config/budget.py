"""Settings that depend on the budget: {smoke: a, quick: b, paper: c}, and perhaps as_written: d."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from bglp.engine.contract import Thinned
from bglp.errors import InputError

BUDGETS = ("smoke", "quick", "paper", "as_written")


def is_budgeted(value: Any) -> bool:
    """Return whether a setting's value is a mapping from the budgets to their values."""
    return isinstance(value, Mapping) and {*value, "as_written"} == set(BUDGETS)


def at_budget(config: dict[str, Any]) -> tuple[dict[str, Any], list[Thinned]]:
    """Give each setting its budget's value, and list those that then differ from the paper's."""
    budget = config.get("budget")
    if budget not in BUDGETS:
        raise InputError(f"budget={budget}: choose among {', '.join(BUDGETS)}")
    picked = _picked(config, budget)
    return picked, list(find_thinned(picked, config))


def find_thinned(used: Any, offered: Any, key: str = "") -> Iterator[Thinned]:
    """Yield each budgeted setting of `offered` whose value in `used` is not the one as written."""
    # The search is ours, so a smaller one is no departure from a paper.
    if not isinstance(offered, dict) or key == "search":
        return
    if is_budgeted(offered):
        if used != (as_written := _picked(offered, "as_written")):
            yield Thinned(key, _shown(used), _shown(as_written))
    elif isinstance(used, dict):
        for name, inner in offered.items():
            yield from find_thinned(used.get(name), inner, f"{key}.{name}".lstrip("."))


def _picked(value: Any, budget: str) -> Any:
    if isinstance(value, list):
        return [_picked(inner, budget) for inner in value]
    if not isinstance(value, dict):
        return value
    if is_budgeted(value):
        return _picked(value.get(budget, value["paper"]), budget)
    return {name: _picked(inner, budget) for name, inner in value.items()}


def _shown(value: Any) -> str:
    return json.dumps(value, default=str).replace('"', "")
