"""Many records in one place. See docs/data-sets.md.

It offers `Collection`, `compress_collection` and `read_collection`, which are public, and for the
command the writing of a Parquet file a row at a time.
"""

from skecg._collection.collection import Collection, read_collection
from skecg._collection.parquet import COLUMNS, OtherParquet, facts_of, write_parquet
from skecg._collection.writing import compress_collection

__all__ = [
    "COLUMNS",
    "Collection",
    "OtherParquet",
    "compress_collection",
    "facts_of",
    "read_collection",
    "write_parquet",
]
