SELECT low - {low} AS first, high - low AS count, seed FROM _windows WHERE batch = {batch} ORDER BY turn
