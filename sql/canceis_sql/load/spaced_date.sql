-- 31.01.2024, 31-Jan-2024, Jan 31, 2024 and 31JAN2024 as their three parts with a space between, and any time.
regexp_replace(regexp_replace(regexp_replace({text}, '(?i)sept\b', 'Sep'), '^([0-9]+)([A-Za-z]+)([0-9]+):?', '\1 \2 \3 '), '[-./, ]+', ' ', 'g')
