"""Tables: text files, Excel workbooks, Parquet files and DataFrames."""
