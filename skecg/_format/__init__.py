"""The `.skecg` container: its header, its chunks and its table of tags. See docs/format.md."""
