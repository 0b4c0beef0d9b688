"""The open data that `bglp.fetch` downloads, and where it is kept."""

from dataclasses import dataclass
from pathlib import Path

from bglp.files import cache_dir


@dataclass(frozen=True)
class DataSource:
    """An open data set that can be downloaded, with its credit and licence."""

    url: str
    file_name: str
    """What the download is saved as. A zip archive is unpacked instead."""
    credit: str
    licence: str
    sha256: str | None = None


SOURCES = {
    "t1d_uom": DataSource(
        url="https://github.com/sharpic/ManchesterCSCoordinatedDiabetesStudy/archive/"
        "c4726b26bea2f182e53f5d6501b8cec55296dc93.zip",
        file_name="t1d_uom.zip",
        credit="T1D-UOM. Alsuhaymi, Bilal, Gasca Garcia, Kongdee, Lubasinski, Thabit, Nutter and "
        "Harper 2025, doi:10.5281/zenodo.15169263",
        licence="CC BY 4.0",
    ),
    "hall2018": DataSource(
        url="https://doi.org/10.1371/journal.pbio.2005143.s010",
        file_name="hall2018.tsv.gz",
        credit="Hall, Perelman, Breschi, Limcaoco, Kellogg et al. 2018, "
        "doi:10.1371/journal.pbio.2005143",
        licence="reported as CC BY 4.0",
    ),
    "shanghai": DataSource(
        url="https://ndownloader.figshare.com/files/42966622",
        file_name="shanghai.zip",
        credit="ShanghaiT2DM. Zhao, Zhu, Shen et al. 2023, doi:10.1038/s41597-023-01940-7",
        licence="reported as CC BY 4.0",
    ),
    "seg": DataSource(
        url="https://raw.githubusercontent.com/mjfrigaard/segtools/"
        "529b29bbc263280db62219215fe0121df377890c/data/RiskPairData.rda",
        file_name="RiskPairData.rda",
        credit="The surveillance error grid. Klonoff et al. 2014, as kept in "
        "github.com/mjfrigaard/segtools",
        licence="the repository declares MIT; the table's own terms are unclear",
        sha256="71a5be5b2a00ba4246c6fadfb25f932616b0abe6df3035f782e8c06804a52a23",
    ),
}


def fetched_folder(name: str) -> Path:
    """Return the folder of a downloaded source. It exists only once a download is complete."""
    return cache_dir() / name
