INSERT INTO _deduced SELECT id, {kernel}(slot) FROM (FROM _waiting WHERE batch = {batch} ORDER BY slot)
