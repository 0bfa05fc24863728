"""How a fitted model shows itself, in print, in a notebook and in a regression table."""

from typing import Any

import pandas as pd
from wrapt import register_post_import_hook

from sklearn_crse._estimators.attributes import FittedAttributes, fitted_attribute
from sklearn_crse._results.report import publication
from sklearn_crse._results.report.contents import make_report

# maketables may be imported before this package or after it, and is too slow to import here.
register_post_import_hook("sklearn_crse._results.report.wrapped_models:register", "maketables")


class Presentation(FittedAttributes):
    """The report, which a notebook shows above scikit-learn's diagram."""

    def report(
        self,
        method: str | None = None,
        dof: str | float | None = None,
        *,
        alpha: float = 0.05,
        exponentiate: bool = False,
    ) -> str:
        """Describe the model: what was fitted, its table, and any cautions.

        A notebook shows the same when it displays a fitted model.

        Parameters
        ----------
        method, dof, alpha, exponentiate
            As in :meth:`summary`.

        Returns
        -------
        str
            The text to print. The cautions are in it, in place of warnings.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_card
        >>> data = load_card()
        >>> model = ClusteredOLS(formula="lwage ~ educ + exper + I(exper**2)")
        >>> model = model.fit(data, groups="region")
        >>> print(model.report())
        ClusteredOLS
        Outcome:          lwage
        Observations:     3,010
        ...
        """
        return make_report(self._fitted, method, dof, alpha, exponentiate)

    def _report_html(self) -> str:
        try:
            return make_report(self._fitted, None, None, 0.05, False)._repr_html_()
        except ValueError:  # it is not fitted, or is a stream that cannot be solved yet
            return ""

    @property
    def _repr_html_(self) -> Any:
        diagram = super()._repr_html_
        return lambda: self._report_html() + diagram()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        if "text/html" in bundle:
            bundle["text/html"] = self._report_html() + bundle["text/html"]
        return bundle

    # What follows is the plug-in protocol of maketables.

    @fitted_attribute
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return publication.coefficients(self._fitted)

    def __maketables_stat__(self, key: str) -> Any:
        name = {"N": "n_obs_", "r2": "rsquared_", "r2_within": "rsquared_within_"}.get(key)
        return getattr(self, name, None) if name else publication.statistic(self._fitted, key)

    @fitted_attribute
    def __maketables_depvar__(self) -> str:
        return self._fitted.response or "y"

    @fitted_attribute
    def __maketables_fixef_string__(self) -> str | None:
        return publication.effects(self._results.fit.summary.schema)

    @fitted_attribute
    def __maketables_var_labels__(self) -> dict[str, str]:
        return publication.labels(self._results.fit.summary.schema)

    @fitted_attribute
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        names = [str(d.name) for d in self._results.fit.clusters.dimensions if d.name is not None]
        return {"vcov_type": self.method_, "clustervar": "+".join(names) or None}

    @fitted_attribute
    def __maketables_default_stat_keys__(self) -> list[str]:
        weights = ["weights"] if self._fitted.weight_name else []
        fit = ["r2"] if hasattr(type(self), "rsquared_") else []
        return [
            "N",
            "n_clusters",
            "se_type",
            "dof",
            *weights,
            *publication.own_statistics(self._fitted),
            *fit,
        ]

    @fitted_attribute
    def __maketables_stat_labels__(self) -> dict[str, str]:
        own = {key: label for key, (label, _) in publication.own_statistics(self._fitted).items()}
        return {"dof": "Degrees of freedom", "weights": "Weights"} | own
