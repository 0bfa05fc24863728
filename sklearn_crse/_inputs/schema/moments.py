"""Where the columns of a fit lay, so that new rows can be compared with them."""

import numpy as np

from sklearn_crse._inputs.schema.features import Features
from sklearn_crse._utils.arrays import Array

Moments = dict[str, tuple[float, float]]  # a mean and a standard deviation, by name
_SAMPLE = 1000


def sampled_columns(features: Features) -> dict[str, Array]:
    """Each numeric regressor, by name, in at most a thousand evenly spaced rows."""
    schema, n_rows = features.schema, features.n_rows
    sample = features.take(np.linspace(0, n_rows - 1, min(n_rows, _SAMPLE)).astype(np.intp))
    numeric = (column for column in schema.regressors if not schema.is_dummy(column))
    return {schema.names[column]: sample[:, schema.spans[column].start] for column in numeric}


def sampled_moments(features: Features) -> Moments:
    """The moments of those rows."""
    columns = sampled_columns(features).items()
    return {name: (float(values.mean()), float(values.std())) for name, values in columns}
