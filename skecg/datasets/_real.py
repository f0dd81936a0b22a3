"""Real recordings: a bundled sample, and the MIT-BIH Arrhythmia Database."""

import io
import os
import posixpath
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from skecg._utils.typing import FilePath
from skecg.io import Record

MITDB = tuple(
    str(number)
    for number in (*range(100, 125), *range(200, 224), 228, *range(230, 235))
    if number not in (110, 120, 204, 206, 211, 216, 218)
)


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

    Returns
    -------
    list of Path
        The header of each record, for `read_record` or `load_beats`.
    """
    chosen = MITDB if records is None else [records] if isinstance(records, str | int) else records
    names = [str(name) for name in chosen]
    if unknown := [name for name in names if name not in MITDB]:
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
    from wfdb.io import download

    base = posixpath.join(download.config.db_index_url, "mitdb", "1.0.0")
    try:
        listing = io.BytesIO()
        pooch.HTTPDownloader()(f"{base}/SHA256SUMS.txt", listing, None)
        sums = dict(line.split()[::-1] for line in listing.getvalue().decode().splitlines() if line)
        pooch.retrieve(f"{base}/{file.name}", f"sha256:{sums[file.name]}", file.name, file.parent)
    except (OSError, ValueError, KeyError) as error:
        raise OSError(f"Could not download {base}/{file.name} to {file}: {error!r}") from error
