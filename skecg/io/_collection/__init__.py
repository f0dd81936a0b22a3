"""Many records in one place: Parquet files, and batches from them. See docs/data-sets.md."""
