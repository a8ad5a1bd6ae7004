"""Networks and lists of sites in CSV files and workbooks."""
