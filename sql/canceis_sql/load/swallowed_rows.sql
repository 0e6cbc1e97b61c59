-- In an address of two lines a comma is followed by a space or ends its line. Between the cells of a row it seldom is.
SELECT min(cell)
FROM (SELECT unnest([{texts}]) AS cell FROM {rows} WHERE {broken})
WHERE contains(cell, chr(10))
    AND len(split(cell, $delimiter)) - 1 >= ($cells - 1) * (len(regexp_split_to_array(cell, '(\r?\n)+')) - 1)
    AND ($delimiter <> ',' OR regexp_matches(cell, '\n[^,\s]+,\S') OR regexp_matches(cell, '\n[0-9]+,'))
