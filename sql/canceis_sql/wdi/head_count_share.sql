-- How often each numeric column of the donors equals their number of persons.
SELECT [{shares}] FROM _pairs AS p JOIN ({persons}) AS counted USING (unit) JOIN {table} AS t ON {rows}
