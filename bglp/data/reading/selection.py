"""Which people `dataset.patients` names."""

from collections.abc import Collection, Mapping, Sequence

from bglp.errors import InputError


def select(
    known: Collection[str],
    wanted: Sequence[str] | None,
    former_ids: Mapping[str, str] = {},
    setting: str = "dataset.patients",
) -> list[str]:
    """Return the ids in `known` that are wanted, by id or by a former one, in their own order."""
    if wanted is None:
        return list(known)
    if not wanted:
        raise InputError("dataset.patients is empty: name someone, or leave it out for everyone")
    chosen = {_match(former_ids.get(name, name), known, setting) for name in wanted}
    return [person for person in known if person in chosen]


def _match(name: str, known: Collection[str], setting: str) -> str:
    # Hydra hands over an unquoted 007 as the number 7.
    padded = [x for x in known if x.isdecimal() and (x.lstrip("0") or "0") == name]
    if name in known:
        return name
    if len(padded) == 1:
        return padded[0]
    listed = ", ".join(list(padded or known)[:8]) + (", ..." if len(padded or known) > 8 else "")
    raise InputError(
        f"{setting}: there is no {name!r} among {listed}; "
        "quote an id that is not a plain word, as in \"dataset.patients=['007']\""
    )
