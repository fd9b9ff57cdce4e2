"""Text, workbooks, Parquet and tables in memory, as rows and columns of text."""
