"""Numbers that a file kept in fewer than eight bytes, as the decimals that were typed."""

import numpy as np
import pyarrow as pa


def as_typed(numbers: np.ndarray, ending: str, stored: str, width: int) -> np.ndarray:
    """The shortest decimals that the file would have stored just so."""
    if stored == "float":
        single = numbers.astype(np.float32)
        typed = pa.array(single).cast(pa.string()).cast(pa.float64()).to_numpy()
        # Round amounts come back as typed. Long whole numbers, such as identifiers, stay as Stata shows them.
        large = np.abs(typed[np.abs(single) >= 2**24])
        rounded = (large % 10 ** (np.floor(np.log10(large)) - 5) == 0).all()
        return typed if rounded else np.where(single % 1 == 0, single, typed)
    if ending not in (".sas7bdat", ".xpt") or not 2 <= width < 8:
        return numbers
    # SAS cuts the last bytes off a double, or in a transport file off an IBM number, whose exponent is of 16.
    size, exponent = np.abs(numbers), np.frexp(numbers)[1]
    last_bit = -(-exponent // 4) * 4 - 8 * (width - 1) if ending == ".xpt" else exponent - (8 * width - 11)
    above, typed, left = size + np.ldexp(1.0, last_bit), size.copy(), np.flatnonzero(size % 1 > 0)
    for places in range(1, 23):
        decimal = np.ceil(size[left] * 10.0**places) / 10.0**places
        found = decimal < above[left]
        typed[left[found]], left = decimal[found], left[~found]
    return np.copysign(typed, numbers)
