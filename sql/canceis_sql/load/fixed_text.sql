CREATE OR REPLACE TEMP TABLE _text AS
SELECT {cells}
FROM read_csv($files, columns = {'line': 'VARCHAR'}, auto_detect = false, header = false, delim = chr(31), quote = '', escape = '')
WHERE trim(line) <> ''
