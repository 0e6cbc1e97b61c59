to_json(map_from_entries(list_transform(cells, lambda cell: (
    {label} || CASE WHEN cell.position > 0 THEN '(' || cell.position || ')' ELSE '' END, {value}
))))
