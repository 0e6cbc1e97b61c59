-- Each run of digits filled to twenty. A hexadecimal identifier holds no numbers, and stays as it is.
CASE WHEN strlen({key}) < 19 AND CAST(TRY_CAST({key} AS UBIGINT) AS VARCHAR) = {key} THEN lpad({key}, 20, '0')
    WHEN strlen({key}) >= 24 AND regexp_full_match({key}, '(?i)(uuid:)?[0-9a-f-]*[a-f][0-9a-f]*(-[0-9a-f]{4,})*') THEN {key}
    ELSE regexp_replace(regexp_replace({key}, '[0-9]+', '00000000000000000000\0', 'g'), '0*([0-9]{20,})', '\1', 'g') END
