"""The surveillance error grid (Klonoff et al. 2014), a table that the user supplies."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bglp.errors import InputError

TOP = 600
NO_RISK_BELOW = 0.5


@dataclass(frozen=True)
class RiskTable:
    """The surveillance error grid's risk for each pair of reference and prediction."""

    values: np.ndarray
    """Absolute risk, 0 to 4, indexed by whole mg/dL as [reference, prediction]."""

    def risk(self, reference: np.ndarray, prediction: np.ndarray) -> np.ndarray:
        """Return the risk at the nearest whole pair.

        Values past the table's edge count as the edge.
        """
        return self.values.ravel()[_cell(reference) * (TOP + 1) + _cell(prediction)]


def read_risks(path: Path) -> RiskTable:
    if not path.is_file():
        raise InputError(f"scoring.seg_table: there is no file {path}")
    import rdata

    wrong = f"{path} is not the surveillance grid that `python -m bglp.fetch seg` downloads"
    try:
        with warnings.catch_warnings(action="ignore"):
            (table,) = rdata.read_rda(path).values()
        reference, measured, risk = table[["REF", "BGM", "RiskFactor"]].to_numpy(float).T
    except OSError as error:
        raise InputError(f"{wrong}: {error}") from None
    except Exception:  # rdata has no error type of its own
        raise InputError(f"{wrong}: expected R data with columns REF, BGM, RiskFactor") from None

    values = np.full((TOP + 1, TOP + 1), np.nan, np.float32)
    whole = np.isin(reference, np.arange(TOP + 1)) & np.isin(measured, np.arange(TOP + 1))
    values[reference[whole].astype(int), measured[whole].astype(int)] = np.abs(risk[whole])
    if not np.isfinite(values).all():
        raise InputError(f"{wrong}: expected a risk for every whole pair from 0 to {TOP} mg/dL")
    return RiskTable(values)


def _cell(glucose: np.ndarray) -> np.ndarray:
    return np.rint(np.clip(glucose, 0, TOP)).astype(np.int32)
