-- Run by SQLite: a column's type, and whether it has words among its numbers. Its own import leaves '' for a blank.
CASE WHEN max(typeof({c}) = 'blob') THEN 'BLOB'
    WHEN max(typeof({c}) = 'text') AND total(typeof({c}) = 'text' AND trim({c}) <> '') >= total(typeof({c}) IN ('integer', 'real')) THEN 'TEXT'
    WHEN max(typeof({c}) = 'text' AND ({is_key} OR {c} GLOB '0[0-9]*')) THEN 'TEXT'
    WHEN max(typeof({c}) = 'real') AND max(typeof({c}) = 'integer' AND {c} NOT BETWEEN -9007199254740992 AND 9007199254740992) THEN 'TEXT'
    ELSE iif(max(typeof({c}) = 'real'), 'REAL', 'INTEGER') || iif(max(typeof({c}) = 'text'), ' words', '') END
