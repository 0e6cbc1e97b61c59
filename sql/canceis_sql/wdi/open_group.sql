-- The recipient's group passed the test of supply in an earlier round, and stays open.
EXISTS (
    FROM (FROM _recipients SEMI JOIN (FROM _matches WHERE level = {level}) USING (id) WHERE {pattern}) AS d
    WHERE {same_keys}
)
