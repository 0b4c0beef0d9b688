import numpy as np
import pytest

from bglp.prepare import slot_values
from bglp.prepare.slot_values import Groups, SlotValues
from tests.cohorts import person, timeline


@pytest.mark.parametrize(
    ("kept", "filed", "made"), [(10**6, 0, 4), (1000, 10**6, 4), (1000, 0, 8), (1000, 13_000, 6)]
)
def test_values_are_made_again_only_if_neither_memory_nor_the_file_has_room(
    monkeypatch, kept, filed, made
):
    limits = {"_SLOTS_IN_A_GROUP": 1, "_MANY_GROUPS": 2, "KEPT_BYTES": kept, "FILED_BYTES": filed}
    for name, value in limits.items():
        monkeypatch.setattr(slot_values, name, value)
    grid, asked = timeline(*(person(np.full(100, 90.0), id=str(n)) for n in range(4))), []

    def of_person(own):
        asked.append(own)
        return np.arange(own.start, own.stop)[:, None] * [1, -1]  # 388 slots of 16 bytes

    values = SlotValues(Groups(grid), "key", of_person)
    for rows in (grid.bounds[:-1], grid.bounds[1:] - 1):
        np.testing.assert_array_equal(values[rows], np.column_stack([rows, -rows]))
    assert len(asked) == made
