LEFT JOIN (FROM _cells WHERE table_name = {table} AND variable = {variable}) AS {change}
    ON {change}.id = a.id AND {change}.number = a.number AND {change}.unit = {unit} AND {change}.member IS NOT DISTINCT FROM {member}
