SELECT slot, position, variable FROM _blanks JOIN _waiting USING (id) WHERE batch = {batch}
