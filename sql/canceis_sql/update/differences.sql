-- The cells in which `after` differs from `before`. Both have the table's keys.
CREATE OR REPLACE TEMP TABLE _changes AS
SELECT $table_name AS table_name, unit, member, cell.variable, cell.new_value, $reason AS reason,
    CAST(NULL AS VARCHAR) AS donor, CAST(NULL AS VARCHAR) AS donor_member
FROM (
    SELECT {unit} AS unit, {member} AS member, unnest([{cells}]) AS cell
    FROM {after} AS after
    JOIN {before} AS before USING ({keys})
    WHERE {differs}
)
WHERE cell IS NOT NULL
