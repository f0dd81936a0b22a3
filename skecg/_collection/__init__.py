"""Many records in one place. See docs/data-sets.md.

It offers `Collection`, `compress_collection`, `concat_collections` and `read_collection`, which are
public. For the command it offers the writing of a Parquet file a row at a time, and its columns.
"""

from skecg._collection.collection import Collection, concat_collections, read_collection
from skecg._collection.parquet import COLUMNS, OtherParquet, check_round_trip, write_parquet
from skecg._collection.writing import compress_collection
