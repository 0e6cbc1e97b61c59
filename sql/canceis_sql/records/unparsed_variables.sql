SELECT DISTINCT table_name, variable FROM audit.unparsed
