"""The DataFrame that `set_output(transform="polars")` makes of frames."""

from typing import Any

import polars as pl

from skecg._core.frames import Frames, find_frames


class PolarsFrames(pl.DataFrame):
    """A DataFrame that carries the side information of `Frames`. None derived from it does."""

    #: What it was made of. polars has its own copy of the values.
    skecg_frames: Frames | None = None

    def __reduce_ex__(self, protocol: Any) -> Any:
        frames = find_frames(self)
        if frames is None:
            return pl.DataFrame, (self.to_dict(),)
        return polars_table_of, (frames, self.columns)


def polars_table_of(frames: Frames, columns: list[str]) -> PolarsFrames:
    table = PolarsFrames(frames[:], schema=columns, orient="row")
    table.skecg_frames = frames
    return table
