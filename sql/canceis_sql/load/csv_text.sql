-- Every cell as text, so that no type is guessed from a sample and no row is dropped for its type.
CREATE OR REPLACE TEMP TABLE _text AS
SELECT {cells}
FROM read_csv(
    $files, columns = $columns, auto_detect = false, header = $header, skip = $skip,
    delim = $delimiter, quote = '"', escape = '"', strict_mode = true
)
WHERE {filled}
