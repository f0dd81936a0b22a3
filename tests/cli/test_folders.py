"""With --all-files, every folder comes back, and all damage to its archive is found."""

import os

import pytest

from tests.cli.folders import check_folder
from tests.cli.support import command, tree
from tests.support import shared


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs links, and names that Windows forbids")
@pytest.mark.parametrize("seed", range(5))
def test_a_random_folder(tmp_path, seed):
    assert check_folder(seed, tmp_path) > 1


@pytest.mark.slow
def test_the_samples_of_every_format(tmp_path):
    source = shared("formats")
    command(
        "compress", source, "--lossless", "--all-files", "--effort", "fast", "-o", tmp_path / "a"
    )
    command("decompress", tmp_path / "a", "-o", tmp_path / "back")
    assert tree(tmp_path / "back") == tree(source)
