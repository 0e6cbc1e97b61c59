SELECT b.slot, m.position, {columns} FROM {batch} AS b JOIN _members AS m USING ({keys}) WHERE {near}
