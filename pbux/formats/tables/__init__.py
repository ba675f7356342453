"""Tables as people save them: CSV files, workbooks and archives."""
