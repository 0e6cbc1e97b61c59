"""Any database through ODBC."""
