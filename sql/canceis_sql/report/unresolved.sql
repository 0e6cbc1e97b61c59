-- Without the values that a reason names, which could point to one household.
SELECT step, regexp_replace(reason, '(?s)( donor) with .*?( gives an action| has served |; (add|take|give) |$)', '\1 in its class\2') AS why,
    count(*) AS records
FROM diagnostics.unresolved
GROUP BY step, why
QUALIFY row_number() OVER (PARTITION BY step ORDER BY records DESC, why) <= {most}
ORDER BY step, records DESC, why
