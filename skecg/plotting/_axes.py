"""Getting axes to draw on."""

from typing import Any

import numpy as np


def get_axes(ax: Any, shape: tuple[int, int], size: tuple[float, float], **options: Any) -> Any:
    """Return the user's axes, or new ones that share their x axis, as an array of `shape`."""
    if ax is not None:
        if np.size(ax) != shape[0] * shape[1]:
            raise ValueError(f"ax must hold {shape[0] * shape[1]} axes; got {np.size(ax)}.")
        return np.reshape(ax, shape)
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("skecg.plotting needs matplotlib: `pip install matplotlib`.") from error
    _, axes = pyplot.subplots(
        *shape, sharex=True, squeeze=False, figsize=size, layout="constrained", **options
    )
    return axes
