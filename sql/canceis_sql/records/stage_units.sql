CREATE OR REPLACE TEMP TABLE _units AS
SELECT row_number() OVER (ORDER BY {order}) AS id, *
FROM ({units}) AS u
{limit}
