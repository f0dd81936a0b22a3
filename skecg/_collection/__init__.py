"""Many records in one place. See docs/data-sets.md."""

from skecg._collection.collection import Collection, read_collection
from skecg._collection.writing import compress_collection

__all__ = ["Collection", "compress_collection", "read_collection"]
