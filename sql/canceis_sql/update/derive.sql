CREATE OR REPLACE TEMP TABLE _derived AS SELECT {keys}, {expression} AS {column} FROM {table}
