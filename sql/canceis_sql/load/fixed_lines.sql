-- Old programs end a file with Ctrl-Z.
(
    FROM read_csv([{files}], columns = {'line': 'VARCHAR'}, auto_detect = false, header = false, delim = chr(31), quote = '', escape = '')
    WHERE trim(line, ' ' || chr(26)) <> ''
)
