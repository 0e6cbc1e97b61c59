INSERT INTO _deduced FROM {results}
