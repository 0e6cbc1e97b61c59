SELECT {table_name} AS table_name, unnest([{names}]::VARCHAR[]) AS variable, unnest([{values}]::VARCHAR[]) AS value, {source} AS source
FROM {table} AS t
