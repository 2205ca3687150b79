"""Tables from CSV, TSV and xlsx files, data frames, arrays and inline lists.

Every source becomes a `Sheet` of raw cells. `records` reads a sheet by its header, and `arrays`
reads it as a block of numbers.
"""

from gridgossip.inputs.tables.arrays import (
    LabelledMatrix,
    read_labelled_matrix,
    read_labelled_vector,
    read_values,
    read_vector,
)
from gridgossip.inputs.tables.columns import Column, InService
from gridgossip.inputs.tables.header import ZONES
from gridgossip.inputs.tables.records import read_edges, read_rows, rows_of

__all__ = [
    "ZONES",
    "Column",
    "InService",
    "LabelledMatrix",
    "read_edges",
    "read_labelled_matrix",
    "read_labelled_vector",
    "read_rows",
    "read_values",
    "read_vector",
    "rows_of",
]
