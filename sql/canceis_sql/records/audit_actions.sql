INSERT INTO audit.detailed_actions BY NAME
SELECT $step AS step, {unit} AS unit, {member} AS member,
    CASE WHEN d.id IS NOT NULL THEN {donor} END AS donor,
    CASE WHEN d.id IS NOT NULL THEN {donor_member} END AS donor_member,
    changes, action.d_fa AS d_fa, action.d_fp - least(action.d_fp, action.d_fa) AS d_ap, action.d_fpa AS d_fpa,
    action.probability AS probability, action.chosen AS chosen
FROM _actions AS a
JOIN (
    SELECT id, number, list_sort(list(struct_pack(table_name, member, variable, value := new_value))) AS changes
    FROM _cells
    GROUP BY id, number
) USING (id, number)
JOIN _involved AS u ON u.id = a.id
LEFT JOIN _involved AS d ON d.id = action.donor
