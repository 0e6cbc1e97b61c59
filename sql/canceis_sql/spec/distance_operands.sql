SELECT operand FROM _values ORDER BY operand
