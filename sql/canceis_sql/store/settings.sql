-- DuckDB's progress is read for our own bar, and never printed.
SET enable_progress_bar_print = false;
SET enable_progress_bar = {watched}
