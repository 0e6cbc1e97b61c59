SELECT count(x) AS "values", bool_or(x <> trunc(x)) AS fractions FROM (SELECT DISTINCT {value} AS x FROM {rows})
