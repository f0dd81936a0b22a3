"""The Zarr 3 codec "skecg". It offers only that, which Zarr finds by its entry point."""

from skecg._zarr.codec import SkecgCodec
