NOT regexp_matches(CAST({source} AS VARCHAR), '(?i)^[^(]*\.(csv|tsv|tab|txt|gz|dat|parquet|xlsx|sav|dta|sas7bdat)$')
