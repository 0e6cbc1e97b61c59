WITH dwellings AS (
    SELECT a.status, a.level, a.is_donor, coalesce(r.uses, 0) AS uses, {cells}
    FROM {table} AS t
    JOIN (FROM audit.units WHERE step = $step) AS a ON {same_row}
    LEFT JOIN (FROM diagnostics.donor_reuse WHERE step = $step) AS r ON r.donor = a.unit
)
SELECT {domain} AS domain,
    count(*) FILTER (status <> 'passed') AS recipients,
    count(*) FILTER (status = 'unresolved') AS unresolved,
    histogram(level) AS recipients_by_level,
    count(*) FILTER (is_donor) AS donors,
    histogram(uses) FILTER (is_donor) AS donors_by_uses
FROM dwellings
GROUP BY {columns}
ORDER BY {columns}
