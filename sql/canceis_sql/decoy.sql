-- Stands where the caller has a temporary object. Once armed, it fails whatever statement is bound to it.
CREATE TEMP {kind} {name}{parameters} AS {opening}(
    FROM range(CASE WHEN getvariable('_canceis_armed') THEN error({marker}) ELSE 0 END)
)
