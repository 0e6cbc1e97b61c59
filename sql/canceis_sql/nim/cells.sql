-- Every cell of every action, with the value that its donor has.
CREATE OR REPLACE TEMP TABLE _cells AS
SELECT c.id, c.number, c.chosen, c.position, {table_name} AS table_name, {unit} AS unit, {member} AS member,
    {variable} AS variable, {value} AS new_value, coalesce(n.reason, 'inconsistent') AS reason,
    {donor} AS donor, {donor_member} AS donor_member
FROM (SELECT id, number, action.chosen AS chosen, unnest(action.changes, recursive := true) FROM _actions) AS c
JOIN _units AS u ON u.id = c.id
JOIN _units AS d ON d.id = c.donor
LEFT JOIN _nonresponse AS n ON n.id = c.id AND n.position = c.position AND n.variable = c.variable
{members}
