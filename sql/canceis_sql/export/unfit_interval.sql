-- Parquet keeps an interval as months, days and 32 bits of milliseconds, none of them negative.
CAST({value} AS VARCHAR) LIKE '%-%' OR microsecond({value}) % 1000 <> 0 OR hour({value}) >= 1193
