"""Node attributes with missing values: what stands in for them, and what the model may impute."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.categories import is_named_category
from jcrep_jax.model.design import MissingValues, PairCovariate, Use
from jcrep_jax.results.result import Record

_MOST_MISSING, _MOST_LEVELS = 0.25, 50


class Incomplete:
    """One attribute, as levels or as a number. Covariates that read it alike share its gaps."""

    def __init__(self, column: pd.Series, kind: str) -> None:
        known = column.dropna().infer_objects()
        self.rows = np.flatnonzero(column.isna())
        if len(self.rows) > _MOST_MISSING * len(column):
            raise InputError(
                f"{column.name!r} is missing for {len(self.rows):,} of {len(column):,} nodes. At "
                "most a quarter can be imputed. Fill more in, or leave this covariate out."
            )
        is_number = pd.api.types.is_numeric_dtype(known) and (
            kind == "difference"
            or (kind != "same" and known.nunique() > 2 and not is_named_category(known.name, known))
        )
        self._shares = (
            None if is_number else known.value_counts(normalize=True).loc[lambda x: x > 0]
        )
        if self._shares is None:
            self.filled = column.astype(float).fillna(float(known.mean()))
            self._prior = np.array([known.mean(), known.std()], float)
        elif len(self._shares) > _MOST_LEVELS:
            raise InputError(f"{column.name!r} has {len(self._shares)} levels, too many to impute.")
        else:
            self.filled = column.fillna(self._shares.index[0]).infer_objects()
            self._prior = np.log(self._shares.to_numpy(float))
        self._uses: list[Use] = []

    def is_like(self, other: "Incomplete") -> bool:
        return (
            self.filled.name == other.filled.name
            and np.array_equal(self._prior, other._prior)
            and np.array_equal(self.rows, other.rows)
        )

    def used_by(
        self, centred: NDArray | PairCovariate, place: str, number: int
    ) -> NDArray | PairCovariate:
        """Note how the covariate follows the attribute. Returns it in a form that can take that."""
        values = centred.values if isinstance(centred, PairCovariate) else centred
        if self._shares is None:
            weights, offset = np.ones(1), values[0] - self.filled.iloc[0]
        else:
            level = self._shares.index.get_indexer(pd.Index(self.filled))
            if isinstance(centred, PairCovariate):
                values = np.eye(len(self._shares))[level]
                centred = replace(centred, values=values)
            weights, offset = values[np.unique(level, return_index=True)[1]], 0.0
        self._uses.append(Use(weights, np.asarray(offset), place, number))
        return centred

    @property
    def gap(self) -> MissingValues:
        return MissingValues(self.rows, self._prior, tuple(self._uses), self._shares is not None)

    def record(self) -> Record:
        levels = None if self._shares is None else list(map(str, self._shares.index))
        return {"attribute": str(self.filled.name), "rows": self.rows.tolist(), "levels": levels}
