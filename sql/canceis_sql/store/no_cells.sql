SELECT '' AS table_name, '' AS variable, '' AS value, '' AS source WHERE false
