"""Results as Parquet files, console tables and figures."""
