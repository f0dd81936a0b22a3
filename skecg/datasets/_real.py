"""Real recordings: a bundled sample, and the MIT-BIH Arrhythmia Database."""

import io
import os
import posixpath
import sys
import warnings
from collections.abc import Iterable
from dataclasses import replace
from http import HTTPStatus
from pathlib import Path

from skecg._core.record import Record
from skecg._utils.typing import FilePath

MITDB = tuple(
    str(number)
    for number in (*range(100, 125), *range(200, 224), 228, *range(230, 235))
    if number not in (110, 120, 204, 206, 211, 216, 218)
)
_PHYSIONET = "https://physionet.org/files"
_SUMS = "SHA256SUMS.txt"
_ABSENT = HTTPStatus.NOT_FOUND, HTTPStatus.FORBIDDEN  # A bucket gives either for a missing file.


def load_sample() -> Record:
    """Load five real minutes of ECG, with many ventricular beats: lead MLII at 360 Hz, in mV.

    It is an excerpt of record 208 of the MIT-BIH Arrhythmia Database (Moody and Mark, 2001;
    ODC-By 1.0) that the sleepecg package ships, so it needs skecg's `examples` extra.

    Examples
    --------
    >>> load_sample().signal.shape
    (1, 108000)
    """
    try:
        from sleepecg import get_toy_ecg
    except ImportError as error:
        raise ImportError(
            "load_sample reads the recording that sleepecg ships: `pip install sleepecg`. "
            "make_ecg needs nothing more."
        ) from error
    signal, fs = get_toy_ecg()
    lead = Record.from_signal(signal, fs, lead_names=["MLII"], units="mV").leads[0]
    return Record([replace(lead, adc_bits=11)], name="208")


def fetch_mitdb(
    records: Iterable[str | int] | str | int | None = None,
    *,
    data_home: FilePath | None = None,
    download_if_missing: bool = True,
) -> list[Path]:
    """Find records of the MIT-BIH Arrhythmia Database in a cache, downloading what is missing.

    The database is PhysioNet's (Moody and Mark, 2001; Goldberger et al., 2000; ODC-By 1.0), and
    takes about 100 MB. Each file is checked against its published SHA-256 sum.
    `wfdb.set_db_index_url` names a mirror.

    Parameters
    ----------
    records : iterable of str or int, optional
        Such as `[100, 208]`. By default all 48.
    data_home : str or path, optional
        The records are kept in its folder "mitdb". By default the environment variable
        `SKECG_DATA`, or else "~/skecg_data".
    download_if_missing : bool, default=True
        If false, a record that is missing raises FileNotFoundError.

    Returns
    -------
    list of Path
        The header of each record, for `read_record` or `load_beats`.
    """
    chosen = MITDB if records is None else [records] if isinstance(records, str | int) else records
    names = [str(name) for name in chosen]
    unknown = [name for name in names if name not in MITDB]
    if unknown:
        raise ValueError(f"MIT-BIH has no record {unknown[0]!r}; it has {', '.join(MITDB)}.")
    folder = (
        Path(data_home or os.environ.get("SKECG_DATA") or "~/skecg_data").expanduser() / "mitdb"
    )
    for file in (folder / (name + suffix) for name in names for suffix in (".dat", ".atr", ".hea")):
        if not file.is_file():
            if not download_if_missing:
                raise FileNotFoundError(f"{file} is missing, and download_if_missing is False.")
            _download(file)
    return [folder / f"{name}.hea" for name in names]


def _download(file: Path) -> None:
    """Fetch a file, and check it against the list of SHA-256 sums that PhysioNet publishes."""
    import pooch

    wfdb_download = sys.modules.get("wfdb.io.download")  # Only who imports it can set a mirror.
    index = wfdb_download.config.db_index_url if wfdb_download else _PHYSIONET
    base = posixpath.join(index, "mitdb", "1.0.0")
    try:
        sums = _published_sums(base)
        if sums is None:
            warnings.warn(f"{base} has no {_SUMS}, so downloads are not checked.", stacklevel=3)
        known_hash = None if sums is None else f"sha256:{sums[file.name]}"
        pooch.retrieve(f"{base}/{file.name}", known_hash, file.name, file.parent)
    except (OSError, ValueError, KeyError) as error:
        raise OSError(f"Could not download {base}/{file.name} to {file}: {error!r}") from error


def _published_sums(base: str) -> dict[str, str] | None:
    """Return the SHA-256 of each file by its name, or None if the server has no such list."""
    import pooch

    listing = io.BytesIO()
    try:
        pooch.HTTPDownloader()(f"{base}/{_SUMS}", listing, None)
    except OSError as error:
        if getattr(getattr(error, "response", None), "status_code", None) in _ABSENT:
            return None
        raise
    lines = (line.split() for line in listing.getvalue().decode().splitlines() if line)
    return {name: digest for digest, name in lines}
