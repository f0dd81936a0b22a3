"""The exception for bytes that cannot be decoded."""


class CorruptFileError(ValueError):
    """A `.skecg` file is damaged, cut short, from a newer release, or no such file at all."""

    __module__ = "skecg"


def require(condition: object, problem: str) -> None:
    """Raise `CorruptFileError`, naming the `problem`, unless `condition` holds."""
    if not condition:
        raise CorruptFileError(f"The data is damaged: {problem}.")
