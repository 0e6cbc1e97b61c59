coalesce('"' || replace(replace({text}, '\', '\\'), '"', '\"') || '"', 'NULL')
