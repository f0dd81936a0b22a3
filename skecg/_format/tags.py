"""Every stage that a file may hold. A file names its stages by their tags, and holds no code."""

from collections import ChainMap
from collections.abc import Iterator
from typing import Any

import skecg._blocks  # noqa: F401  With the stages that it imports, that defines them all.
from skecg._core.frames import Stored
from skecg._core.registry import REGISTERED
from skecg._utils import spec


def _own_kinds(base: Any) -> Iterator[type[Stored]]:
    """Yield each of skecg's classes below `base` that states a tag."""
    for kind in base.__subclasses__():
        if kind.__module__.startswith("skecg.") and "tag" in vars(kind):
            yield kind
        yield from _own_kinds(kind)


BUILT_IN = {kind.tag: kind for kind in _own_kinds(Stored) if kind.tag < spec.Tag.EACH_RECORD}
STAGES = ChainMap(BUILT_IN, REGISTERED)
