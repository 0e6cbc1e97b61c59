SELECT attnum AS place, attname AS title, atttypid AS type, atttypmod AS modifier
FROM pg_attribute
WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped
