-- Run by PostgreSQL. Reals keep all their digits as text, an interval's sign is each field's own, and no wait is endless.
SELECT set_config('extra_float_digits', '3', true),
    set_config('IntervalStyle', 'postgres', true),
    set_config('lock_timeout', coalesce(nullif(current_setting('lock_timeout'), '0'), CAST({milliseconds} AS text)), true)
