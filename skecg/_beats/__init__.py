"""The workings of `BeatModel`: finding beats, laying windows over them, fitting and coding."""
