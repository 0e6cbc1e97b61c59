-- In UTC, as ISO 8601. A moment which that form would spoil keeps DuckDB's own.
CASE WHEN {whole} AND isfinite({moment}) AND year({moment}) > 0
    THEN strftime(make_timestamp(epoch_us({moment})), '%Y-%m-%dT%H:%M:%S.%f') ELSE CAST({moment} AS VARCHAR) END
