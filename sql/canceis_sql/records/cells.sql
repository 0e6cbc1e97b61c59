-- Every cell of every action, with its new value: the one given, or else its donor's.
CREATE OR REPLACE TEMP TABLE _cells AS
SELECT c.id, c.number, c.chosen, c.position, {table_name} AS table_name, {unit} AS unit, {member} AS member,
    {variable} AS variable, coalesce(CAST(c.value AS VARCHAR), {value}) AS new_value, coalesce(n.reason, 'inconsistent') AS reason,
    {old_value} AS old_value, {is_amount} AS is_amount,
    CASE WHEN d.id IS NOT NULL THEN {donor} END AS donor,
    CASE WHEN d.id IS NOT NULL THEN {donor_member} END AS donor_member
FROM _found AS c
JOIN _involved AS u ON u.id = c.id
LEFT JOIN _involved AS d ON d.id = c.donor
LEFT JOIN _nonresponse AS n ON n.id = c.id AND n.position = c.position AND n.variable = c.variable
{members}
