"""Running the command in this process, and comparing folders."""

import contextlib
import io
import json
import os
import warnings
from pathlib import Path
from typing import NamedTuple

from skecg.cli import main


class Result(NamedTuple):
    out: str
    errors: list[str]
    status: int

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def verdict(self):
        return self.out.splitlines()[-1]


def command(*words, status=0):
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(action="default"),  # As in a process of its own.
    ):
        try:
            main(list(map(str, words)))
        except SystemExit as exit:
            code = exit.code
    assert status in (None, code), out.getvalue() + err.getvalue()
    lines = err.getvalue().splitlines()
    return Result(out.getvalue(), [line for line in lines if "compiling" not in line], code)


def tree(folder):
    """What `diff -r` compares: the bytes of each file, and None for each folder, through links."""
    found = {}
    for parent, folders, files in os.walk(folder, followlinks=True):
        found |= {os.path.relpath(Path(parent, name), folder): None for name in folders}
        for path in (Path(parent, name) for name in files):
            found[os.path.relpath(path, folder)] = path.read_bytes()
    return found
