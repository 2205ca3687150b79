"""A dispatch's `losses`, where the scenario gives the B coefficients."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import model_validator

from gridgossip.errors import InputError, suggest
from gridgossip.inputs.schema import Number, Section, blame
from gridgossip.inputs.tables import (
    read_labelled_matrix,
    read_labelled_vector,
)


class LossTable(Section):
    """loss = PᵀBP + B0·P + B00, all in MW terms."""

    B: list[list[float]]
    """A symmetric matrix in 1/MW, or a file. Divide a per-unit B by its base in MVA."""
    B0: list[float] | None = None
    """A number for each unit, or a file."""
    B00: Number = 0.0
    """In MW. Multiply a per-unit B00 by its base."""
    names: list[str] | None = None
    """The labels of B's rows, if it has any. Labels that are the units' names decide the order."""

    @model_validator(mode="before")
    @classmethod
    def _read_tables(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or "B" not in data:
            return data
        with blame("B"):
            matrix, row_names, column_names = read_labelled_matrix(data["B"])
        read = {**data, "B": matrix, "names": row_names or column_names or data.get("names")}
        if data.get("B0") is not None:
            with blame("B0"):
                read["B0"], names = read_labelled_vector(data["B0"])
            if names and read["names"] and names != read["names"] and set(names) == set(read["names"]):
                raise InputError("B and B0 list the units in different orders. Sort them alike.")
        return read

    def in_order_of(self, names: list[str]) -> "LossTable":
        """The same coefficients, unlabelled, with a row for each of these units in turn."""
        linear = [0.0] * len(names) if self.B0 is None else self.B0
        for key, size in (("B", len(self.B)), ("B0", len(linear))):
            if size != len(names):
                raise InputError(
                    f"{key} is for {size} units, but there are {len(names)}. Give an entry for each."
                )
        order = list(range(len(names)))
        if self.names and set(self.names) == set(names):
            order = [self.names.index(name) for name in names]
        elif self.names and not set(self.names).isdisjoint(names):
            stranger = next(name for name in self.names if name not in names)
            raise InputError(f"B has a row {stranger!r}, which is no unit's name. {suggest(stranger, names)}")
        matrix = np.array(self.B)[np.ix_(order, order)].tolist()
        return self.model_copy(update={"B": matrix, "B0": [linear[k] for k in order], "names": None})
