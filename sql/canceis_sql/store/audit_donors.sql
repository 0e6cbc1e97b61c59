INSERT INTO audit.donors
SELECT $step, {unit}, {member}, {group}, size, {bits} FROM {donors} AS u
