CASE WHEN isfinite({moment}) THEN CAST(make_timestamp(epoch_us({moment})) AS VARCHAR) || '+00' ELSE CAST({moment} AS VARCHAR) END
