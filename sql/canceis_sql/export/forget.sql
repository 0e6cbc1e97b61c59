DELETE FROM audit.written_back WHERE target = $target AND ($anew OR table_name = $table_name AND responses = $responses)
