SELECT concat(count(*), ':', sum(hash({cells}))) FROM {table}
