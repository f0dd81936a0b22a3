"""The bytes of a `.skecg` file: its header, its chunks and its journal. See docs/format.md."""
