"""What is still running, kept by the driver so that MLflow hears of it now and then."""

from dataclasses import replace

from bglp.engine.tracking.entries import Entry


class Live:
    """The entries that are still running, which gather points until `changes` is asked for."""

    def __init__(self) -> None:
        self._entries: dict[str, Entry] = {}
        self._curves: dict[str, dict[str, dict[int, float]]] = {}
        self._changed: set[str] = set()

    def start(self, entry: Entry) -> None:
        self._entries[entry.key] = entry
        self._changed.add(entry.key)

    def plot(self, key: str, name: str, step: int, value: float) -> None:
        """Add a point to a running entry. One that has ended was sent with its whole curve."""
        if key in self._entries:
            self._curves.setdefault(key, {}).setdefault(name, {})[step] = value
            self._changed.add(key)

    def end(self, key: str) -> None:
        self._entries.pop(key, None)
        self._curves.pop(key, None)
        self._changed.discard(key)

    def changes(self) -> list[Entry]:
        """Return the entries that have changed since the last call, with their curves."""
        changed, self._changed = self._changed, set()
        return [self._with_curves(entry) for key, entry in self._entries.items() if key in changed]

    def _with_curves(self, entry: Entry) -> Entry:
        curves = self._curves.get(entry.key, {})
        points = {name: sorted(curve.items()) for name, curve in curves.items()}
        return replace(entry, metrics=points)
