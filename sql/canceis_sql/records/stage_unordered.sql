-- For a method that needs no order, any distinct numbers will do as ids, and a sort is spared.
CREATE OR REPLACE TEMP TABLE _unit_rows AS SELECT * FROM ({units}) AS u {limit};
CREATE OR REPLACE TEMP VIEW _units AS SELECT rowid AS id, * FROM _unit_rows
