(
    SELECT CAST(k0 AS BIGINT) & -64 AS k0, bit_or(CAST(1 AS UBIGINT) << CAST(k0 & 63 AS UBIGINT)) AS bits, {others}
    FROM {donors}
    GROUP BY ALL
)
