"""The Zarr 3 codec "skecg". Zarr finds it by its entry point."""

from skecg._zarr.codec import SkecgCodec

__all__ = ["SkecgCodec"]
