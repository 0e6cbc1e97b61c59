SELECT id, {position} AS position, {guide} AS value FROM {rows} WHERE {cell} IS NULL AND {guide} IS NOT NULL
