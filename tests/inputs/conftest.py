import numpy as np
import pytest

from sklearn_crse import ClusteredOLS
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.schema.features import read_table


def formula_for(model, X):
    """The formula whose regressors are the columns of X that are not absorbed."""
    names = Frame(read_table(X, allow_empty=True)).names
    effects = [] if model.fixed_effects is None else model.fixed_effects
    entries = [part for effect in effects for part in np.array(effect, object, ndmin=1)]
    absorbed = {entry if isinstance(entry, str) else names[entry] for entry in entries}
    return "~ " + " + ".join(f"`{name}`" for name in names if name not in absorbed)


@pytest.fixture(params=["columns", "formula"])
def either_way(request, monkeypatch):
    """Run a test twice. The second time, each ClusteredOLS reads its X through a formula."""

    def with_formula(method):
        def call(model, X, *arguments, **options):
            model.formula = model.formula or formula_for(model, X)
            return method(model, X, *arguments, **options)

        return call

    for name in ("fit", "partial_fit") if request.param == "formula" else ():
        monkeypatch.setattr(ClusteredOLS, name, with_formula(getattr(ClusteredOLS, name)))
