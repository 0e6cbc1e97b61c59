-- Each line break comes with a whole row's delimiters. In an address of two lines, a comma has a space after it.
SELECT min(cell)
FROM (SELECT unnest([{texts}]) AS cell FROM {rows} WHERE {broken})
WHERE contains(cell, chr(10))
    AND len(split(cell, $delimiter)) - 1 = ($cells - 1) * (len(regexp_split_to_array(cell, '(\r?\n)+')) - 1)
    AND ($delimiter <> ',' OR $cells > 3 OR regexp_matches(cell, ',\S|\n[^,]*[0-9],'))
