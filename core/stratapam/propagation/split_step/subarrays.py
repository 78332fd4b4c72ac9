"""A few compact sub-arrays, to stand in for all the elements in smooth sums."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stratapam.model.types import Floats, Singles


@dataclass(frozen=True, slots=True)
class Subarrays:
    """The sub-arrays' `centres`, shape (sub-arrays, 1 or 2), and each element's sub-array."""

    centres: Floats
    labels: NDArray[np.intp]

    @classmethod
    def of(cls, elements: Floats, most: int) -> Self:
        """Halve the widest group until there are `most`, or each element is alone."""
        groups = [np.arange(len(elements))]
        while len(groups) < min(most, len(elements)):
            spreads = np.array([elements[group].std(axis=0) for group in groups])
            widest, axis = np.unravel_index(spreads.argmax(), spreads.shape)
            group = groups.pop(int(widest))
            groups += np.array_split(group[np.argsort(elements[group, axis], kind="stable")], 2)
        labels = np.empty(len(elements), np.intp)
        for label, group in enumerate(groups):
            labels[group] = label
        return cls(np.array([elements[group].mean(axis=0) for group in groups]), labels)

    def totals(self, weights: Singles) -> Singles:
        """Return the sum of the elements' `weights` in each group."""
        return np.bincount(self.labels, weights, len(self.centres)).astype(np.float32)
