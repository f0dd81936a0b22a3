import shlex

import pytest

from skecg import read_record, write_record
from tests.cli.support import command
from tests.support import annotated_record


@pytest.fixture
def record(tmp_path, monkeypatch):
    """The record "r", in the working folder."""
    monkeypatch.chdir(tmp_path)
    record = annotated_record()
    record.comments = ["Jane Doe"]
    return read_record(write_record(record, "r"))


@pytest.fixture
def run(record):
    """Run a line of the command, which must end with `status`."""
    return lambda line, status=0: command(*shlex.split(line), status=status)
