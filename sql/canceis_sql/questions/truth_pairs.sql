SELECT c.variable, {truth} AS truth, c.imputed
FROM ({changed}) AS c
JOIN _truth AS t ON c.unit = {unit} AND c.member IS NOT DISTINCT FROM {member}
