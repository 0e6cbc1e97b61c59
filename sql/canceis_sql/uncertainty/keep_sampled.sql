CREATE OR REPLACE TABLE {table} AS
SELECT t0.* FROM {rows} WHERE {area} IN (SELECT area FROM _sampled_areas)
