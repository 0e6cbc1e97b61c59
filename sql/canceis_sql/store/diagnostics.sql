CREATE SCHEMA IF NOT EXISTS diagnostics;

-- A use is one recipient served. Where each member had its own donor, only the changes name them.
CREATE VIEW diagnostics.donor_reuse AS
SELECT step, donor, donor_member, count(*) AS uses
FROM (
    SELECT step, unit, donor, donor_member FROM audit.outcomes WHERE donor IS NOT NULL
    UNION ALL
    SELECT DISTINCT step, unit, changes.donor, NULL
    FROM audit.changes
    SEMI JOIN (FROM audit.outcomes WHERE status = 'imputed' AND donor IS NULL) USING (step, unit)
    WHERE changes.donor IS NOT NULL
)
GROUP BY step, donor, donor_member;

CREATE VIEW diagnostics.imputation_rates AS
SELECT step, table_name, variable, cells,
    coalesce(changed, 0) AS imputed,
    CAST(coalesce(changed, 0) AS DOUBLE) / nullif(cells, 0) AS rate
FROM audit.variables
LEFT JOIN (
    SELECT step, table_name, variable, count(*) AS changed
    FROM audit.changes
    WHERE operation <> 'delete'
    GROUP BY step, table_name, variable
) USING (step, table_name, variable)
WHERE role = 'impute';

CREATE VIEW diagnostics.edit_failures AS
SELECT step, edit, rule, count(DISTINCT (unit, member)) AS units, soft
FROM audit.failures
GROUP BY step, edit, rule, soft;

CREATE VIEW diagnostics.unresolved AS
SELECT step, unit, member, reason FROM audit.outcomes WHERE status = 'unresolved';

CREATE VIEW diagnostics.overwritten AS
SELECT step, o.unit, o.member, variable, table_name, old_value, new_value
FROM audit.overwritten AS o
JOIN audit.changes AS c USING (step, table_name, unit, variable)
WHERE o.member IS NOT DISTINCT FROM c.member;

CREATE VIEW diagnostics.cell_uncertainty AS FROM audit.cell_moments;

CREATE VIEW diagnostics.em_summary AS
SELECT step, failed AS donees, coalesce(blanked, 0) AS blanked_cells, coalesce(synthetic, 0) AS synthetic_donees,
    CAST(coalesce(synthetic, 0) AS DOUBLE) / nullif(imputed, 0) AS synthetic_share,
    coalesce(fits, 0) AS fits, coalesce(unconverged, 0) AS unconverged_fits
FROM audit.steps
LEFT JOIN (SELECT step, count(*) AS blanked FROM audit.em_blanked GROUP BY step) USING (step)
LEFT JOIN (SELECT step, count(*) AS synthetic FROM audit.outcomes WHERE suffix(reason, 'synthetic donor') GROUP BY step) USING (step)
LEFT JOIN (
    SELECT step, count(*) AS fits, count(*) FILTER (NOT converged) AS unconverged FROM audit.em_fits GROUP BY step
) USING (step)
WHERE method = 'em';

CREATE VIEW diagnostics.wdi_levels AS
SELECT step, level, keys, count(unit) AS recipients,
    CAST(sum(persons_before) AS BIGINT) AS persons_before,
    CAST(sum(persons_after) AS BIGINT) AS persons_after,
    count(*) FILTER (len(replaced_keys) > 0) AS key_replaced,
    count(*) FILTER (head_count_changed) AS head_count_changed,
    count(*) FILTER (matched_keys = 0) AS no_key
FROM audit.wdi_levels
LEFT JOIN audit.wdi_recipients USING (step, level)
GROUP BY step, level, keys;

-- Replaced whenever the tables or their columns change.
CREATE VIEW diagnostics.distributions AS
SELECT '' AS table_name, '' AS variable, '' AS value, 0::BIGINT AS reported, 0::BIGINT AS imputed, 0::BIGINT AS final
WHERE false;
