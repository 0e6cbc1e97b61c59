INSERT INTO audit.outcomes BY NAME
WITH outcomes AS (
    SELECT x.id, x.failed, x.reason, a.level, a.action.d_fp AS distance,
        a.action.d_fa AS d_fa, a.action.d_fpa AS d_fpa, a.action.probability AS probability,
        CASE WHEN d.id IS NOT NULL THEN {donor} END AS donor,
        CASE WHEN d.id IS NOT NULL THEN {donor_member} END AS donor_member,
        nullif(concat_ws('; ',
            CASE WHEN a.action.soft THEN 'imputed into a new case of a soft or respected edit' END,
            CASE WHEN a.action.cut_short THEN 'the search reached its limit' END,
            {remark}
        ), '') AS remark
    FROM _excluded AS x
    LEFT JOIN (FROM _actions WHERE action.chosen) AS a ON a.id = x.id
    LEFT JOIN _involved AS d ON d.id = a.action.donor
),
unserved AS (
    SELECT id,
        CASE WHEN id IN (SELECT id FROM _actions) THEN 'the search reached its limit before it found an action that passes the edits'
            WHEN pool.found THEN 'no donor' || {within} || ' gives an action that passes the edits'
            ELSE 'there is no donor' || {within} END AS why
    FROM _waiting
    JOIN _units AS u USING (id)
    LEFT JOIN (SELECT DISTINCT true AS found, {classes} FROM _units ANTI JOIN _excluded USING (id)) AS pool ON {alike}
)
SELECT $step AS step, {unit} AS unit, {member} AS member, {group} AS imputation_group, {size} AS size,
    CASE WHEN o.level IS NOT NULL THEN 'imputed' WHEN o.failed THEN 'unresolved' ELSE 'passed' END AS status,
    o.donor, o.donor_member, o.level, o.distance, coalesce(o.reason, o.why, o.remark) AS reason,
    o.d_fa, o.d_fpa, CASE WHEN NOT {detail} THEN o.probability END AS probability
FROM _units AS u
JOIN (FROM outcomes LEFT JOIN unserved USING (id)) AS o ON o.id = u.id
