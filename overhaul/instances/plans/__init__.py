"""Plans as one table each: for CSV files, workbooks and DataFrames, and back again."""
