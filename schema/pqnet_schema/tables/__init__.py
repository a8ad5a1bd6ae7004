"""CSV files and workbooks as rows of cells, and the numbers in them."""
