"""Names for the types of NumPy arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Phasors = NDArray[np.complex128]
Mask = NDArray[np.bool_]
