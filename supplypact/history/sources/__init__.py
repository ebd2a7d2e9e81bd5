"""Opens text files, workbooks, Parquet files and frames as sheets of cells."""
