-- Every cell as text, so that no type is guessed by DuckDB and no row is dropped for its type.
read_csv(
    [{files}], columns = {{columns}}, auto_detect = false, header = {header}, skip = {skip},
    delim = {delimiter}, quote = {quote}, escape = {quote}, strict_mode = true
)
