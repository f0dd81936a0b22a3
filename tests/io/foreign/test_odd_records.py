"""Whatever is written is refused, or comes back equal, or has a warning that names what differs."""

from collections import Counter

import pytest

from tests.io.foreign.odd_records import SUFFIXES, check_seed


@pytest.mark.slow
def test_odd_records_and_metadata(tmp_path):
    outcomes = Counter()
    for seed in range(40):
        (folder := tmp_path / str(seed)).mkdir()
        outcomes.update(check_seed(seed, folder).items())
    for way in ("compress", "compress_collection", "metadata", *SUFFIXES):
        assert outcomes[way, "equal"]
        assert outcomes[way, "refused"]
    assert outcomes[".hea", "warned"]
