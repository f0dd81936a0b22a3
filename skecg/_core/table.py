"""The DataFrame that `set_output(transform="pandas")` makes of frames."""

from typing import Any

import pandas as pd

from skecg._core.frames import Frames, find_frames


class FramesTable(pd.DataFrame):
    """A DataFrame over the memory of `Frames`, which keeps them when it is pickled or copied.

    A Pipeline with `memory=` pickles what each step returns. Any table derived from this one is
    a plain DataFrame.
    """

    def copy(self, deep: bool = True) -> Any:
        frames = find_frames(self)
        if frames is None or not deep:
            return super().copy(deep)
        return table_of(frames.copy(), self.index, self.columns)

    def __reduce_ex__(self, protocol: Any) -> Any:
        frames = find_frames(self)
        if frames is None:
            return pd.DataFrame(self).__reduce_ex__(protocol)
        return table_of, (frames, self.index, self.columns)


def table_of(frames: Frames, index: Any, columns: Any) -> FramesTable:
    return FramesTable(frames[:], index=index, columns=columns, copy=False)
