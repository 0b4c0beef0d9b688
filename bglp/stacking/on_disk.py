"""Training examples that are too many for memory, in temporary files that are mapped into it."""

from collections.abc import Callable
from dataclasses import replace
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from bglp.data.grid import Rows
from bglp.files import naming, scratch_dir
from bglp.learners.base import Examples, Inputs

MOST_ROWS_IN_MEMORY = 2_000_000
"""With more training rows than this, examples go to disk.

It does not depend on the machine, since the scalers of more rows are fitted on a sample of them.
"""
SAMPLE_ROWS = 200_000
_ROWS_AT_ONCE = 200_000


def examples_on_disk(examples_at: Callable[[Rows], Examples], origins: Rows) -> Examples:
    """Return `examples_at(origins)`, made a part at a time. The files go when the arrays do."""
    first = examples_at(origins[:1])
    files = {name: TemporaryFile() for name in _arrays(first)}  # noqa: SIM115
    with naming(scratch_dir()):
        for start in range(0, len(origins), _ROWS_AT_ONCE):
            # Written, not assigned to a map, on which a full disk would kill the process.
            for name, part in _arrays(examples_at(origins[start : start + _ROWS_AT_ONCE])).items():
                files[name].write(part.tobytes())
        mapped: dict[str, Any] = {}
        for name, like in _arrays(first).items():
            shape = (len(origins), *like.shape[1:])
            with files[name] as file:
                file.flush()
                mapped[name] = (
                    np.asarray(np.memmap(file, like.dtype, "r+", shape=shape))
                    if like.size
                    else np.empty(shape, like.dtype)
                )
    inputs: Inputs = replace(first.inputs, **{name: mapped[name] for name in first.inputs.arrays()})
    units = first.units and first.units._replace(offset=mapped["offset"])
    return Examples(inputs, mapped["targets"], mapped.get("later"), units)


def _arrays(examples: Examples) -> dict[str, np.ndarray]:
    """Return by name the arrays that have a row for each example."""
    offset = examples.units.offset if examples.units else None
    further = {"targets": examples.targets, "later": examples.later, "offset": offset}
    return examples.inputs.arrays() | {k: v for k, v in further.items() if v is not None}
