"""The methods of inference, which every estimator shares."""

from typing import Any, Literal

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import validate_data

from sklearn_crse._estimators.display import Displayable
from sklearn_crse._inference.bootstrap.run import BootstrapResult
from sklearn_crse._inference.tests.wald import WaldResult
from sklearn_crse._inputs.formula.table import FormulaSchema
from sklearn_crse._inputs.schema.features import read_table
from sklearn_crse._inputs.schema.new_rows import NewRows
from sklearn_crse._results import derived, hypothesis_tests, tables
from sklearn_crse._results.sensitivity import sensitivity

Alternative = Literal["two-sided", "greater", "less"]
Adjust = Literal["bonferroni", "holm", "max-t"] | None
JointTest = Literal["auto", "AHT", "F", "chi2", "max-t"]


class InferenceMixin(Displayable):
    """Cluster-robust inference, for regressors and classifiers alike. No method refits."""

    @property
    def _has_formula(self) -> bool:
        return isinstance(self._fitted.summaries[0].schema, FormulaSchema)

    def _check_columns(self, X: Any, *, allow_empty: bool = False) -> Any:
        """X as a table, if its columns are those of the fit. A formula finds its own by name."""
        by_name = self._has_formula and self._fitted.summaries[0].schema.named
        table = read_table(X, allow_empty=allow_empty)
        if not by_name:
            validate_data(self, table, reset=False, skip_check_array=True)
        return table

    def vcov_(self, method: str | None = None) -> pd.DataFrame:
        """Estimate the covariance matrix of the terms.

        Parameters
        ----------
        method : str, optional
            A variance estimator. The default is the model's own.

        Returns
        -------
        DataFrame of shape (n_terms, n_terms)
            NaN in the row and column of a term that has no standard error.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> print(round(model.vcov_("CR3L").loc["capital", "capital"] ** 0.5, 4))
        0.1465
        """
        return tables.vcov(self._results, method)

    def summary(
        self,
        method: str | None = None,
        dof: str | float | None = None,
        *,
        alpha: float = 0.05,
        exponentiate: bool = False,
        adjust: Adjust = None,
    ) -> pd.DataFrame:
        """Test each term against zero.

        Parameters
        ----------
        method : str, optional
            A variance estimator. The default is the model's own.
        dof : str or float, optional
            A reference distribution. The default is the model's own setting, so that ``"auto"``
            follows the method.
        alpha : float, default=0.05
            The interval has coverage ``1 - alpha``.
        exponentiate : bool, default=False
            Whether to give exp of the estimate and of the interval's ends, with the delta method's
            standard error. The test stays on the original scale.
        adjust : {"bonferroni", "holm", "max-t"}, optional
            Adjust the p-values for testing all the rows that have one, and make the intervals
            simultaneous. Holm's intervals are Bonferroni's. ``"max-t"`` allows for the tests'
            correlation, by the simulation of :meth:`wald_test`.

        Returns
        -------
        DataFrame
            Indexed by term, with ``estimate``, ``std_error``, ``t``, ``dof``, ``pvalue``,
            ``ci_low`` and ``ci_high``. ``columns.name`` names the method and the reference.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> print(round(model.summary().loc["capital", "pvalue"], 3))
        0.136
        >>> print(round(model.summary("CR1S").loc["capital", "pvalue"], 3))
        0.024
        """
        return tables.summary(self._results, method, dof, alpha, exponentiate, adjust)

    def conf_int(
        self, alpha: float = 0.05, *, method: str | None = None, dof: str | float | None = None
    ) -> pd.DataFrame:
        """Give a confidence interval for each term.

        Parameters
        ----------
        alpha, method, dof
            As in :meth:`summary`.

        Returns
        -------
        DataFrame
            Indexed by term, with ``ci_low`` and ``ci_high``.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> model.conf_int(0.1).columns.tolist()
        ['ci_low', 'ci_high']
        """
        return tables.summary(self._results, method, dof, alpha)[["ci_low", "ci_high"]].copy()

    def compare(
        self, methods: Any = None, dofs: Any = None, *, terms: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Set variance estimators and reference distributions side by side.

        Parameters
        ----------
        methods : str or list of str, optional
            The default is every method that is defined for this fit and within its limits,
            but not ``"Hansen"``.
        dofs : str, float or list of those, optional
            Each is paired with each method. The default is each method's ``"auto"``.
        terms : str or list of str, optional
            The default is every term.
        alpha : float, default=0.05
            The interval has coverage ``1 - alpha``.

        Returns
        -------
        DataFrame
            One row for each ``term``, ``method`` and ``reference``, with the columns of
            :meth:`summary`.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> table = model.compare(["CR1S", "CR2"], terms="capital")
        >>> table[["method", "reference", "pvalue"]].round(3)
          method reference  pvalue
        0   CR1S  clusters   0.024
        1    CR2        BM   0.136
        """
        return tables.compare(self._results, methods, dofs, terms, alpha)

    def t_test(
        self,
        hypothesis: Any,
        value: ArrayLike = 0,
        *,
        method: str | None = None,
        dof: str | float | None = None,
        alternative: Alternative = "two-sided",
        alpha: float = 0.05,
        exponentiate: bool = False,
        adjust: Adjust = None,
    ) -> pd.DataFrame:
        """Test linear combinations of the terms, one at a time.

        Parameters
        ----------
        hypothesis : str, pattern, dict, list or array-like
            A term's name; equations such as ``"a + 2 * b = 1, c = d"``, in which backticks quote
            an odd name; a compiled regular expression, for the terms that it finds; a dict of
            term to weight such as ``{"a": 1, "b": -1}``; a list of those; or a numeric vector or
            matrix over the terms. The name of a category stands for all its dummies.
        value : float or array-like, default=0
            The null value, or one for each contrast. An equation has its own.
        method, dof, alpha, exponentiate, adjust
            As in :meth:`summary`.
        alternative : {"two-sided", "greater", "less"}, default="two-sided"
            A one-sided test has a one-sided interval.

        Returns
        -------
        DataFrame
            The columns of :meth:`summary`, with a row for each contrast. Each has degrees of
            freedom of its own.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> model.t_test({"capital": 1, "value": -1})["estimate"].round(3).to_dict()
        {'-value + capital': 0.113}
        """
        return tables.t_test(
            self._results, hypothesis, value, method, dof, alternative, alpha, exponentiate, adjust
        )

    def sensitivity(
        self,
        hypothesis: Any,
        value: float = 0,
        *,
        variance_ratios: Any = (1, 2, 4, 9, 16),
        method: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Show how the worst-case test depends on how much the clusters may differ in noise.

        Parameters
        ----------
        hypothesis, value
            One term or contrast, and its null value, as in :meth:`t_test`.
        variance_ratios : float or list of float, default=(1, 2, 4, 9, 16)
            Bounds on the largest error variance of a cluster over the smallest.
        method, alpha
            As in :meth:`summary`.

        Returns
        -------
        DataFrame
            Indexed by ``variance_ratio``, with the ``pvalue``, ``ci_low`` and ``ci_high`` of
            ``dof="worst-case"``. ``attrs["breakdown"]`` is the ratio at which significance ends:
            1 if there is none to begin with, and infinite if it outlasts a ratio of 1e8.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> model = ClusteredOLS(formula="invest ~ value + capital")
        >>> table = model.fit(load_grunfeld(), groups="firm").sensitivity("value")
        >>> table["pvalue"].round(3).tolist()
        [0.002, 0.003, 0.006, 0.013, 0.019]
        """
        return sensitivity(self._results, hypothesis, value, variance_ratios, method, alpha)

    def ratio_test(
        self,
        numerator: Any,
        denominator: Any,
        value: float = 0,
        *,
        method: str | None = None,
        dof: str | float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Test a ratio, such as a lift, a long-run effect or a turning point, by Fieller's method.

        The interval holds each r for which :meth:`t_test` does not reject numerator - r x
        denominator = 0, with that contrast's own degrees of freedom.

        Parameters
        ----------
        numerator, denominator : str, dict or array-like
            One term or contrast each, as in :meth:`t_test`. Text may add a constant: ``"1 - lag"``.
        value : float, default=0
            The ratio's null value.
        method, dof, alpha
            As in :meth:`summary`.

        Returns
        -------
        DataFrame
            One row, with ``estimate``, ``pvalue``, ``ci_low`` and ``ci_high``. If the denominator
            may be zero, the ends are infinite, with a warning.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_card
        >>> data = load_card()
        >>> model = ClusteredOLS(formula="lwage ~ educ + exper + I(exper**2)")
        >>> model = model.fit(data, groups="region")
        >>> peak = model.ratio_test("-exper", "2 * I(exper**2)")
        >>> print(round(peak["estimate"].item()))
        18
        """
        return derived.ratio_test(self._results, numerator, denominator, value, method, dof, alpha)

    def marginal_effects(
        self,
        X: Any,
        variables: Any = None,
        *,
        method: str | None = None,
        dof: str | float | None = None,
        alpha: float = 0.05,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        """Average each variable's effect on the prediction, through any squares and interactions.

        The effect is a derivative. For a column that held only 0 and 1 in the fit it is the step
        between them, and for a category the step from the reference to each other level. The
        rows of X are taken as fixed. In a logit or Poisson model it is the effect on the
        probability or the mean, by the delta method, and absorbed effects are an error.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix
            The rows to average over, with the columns that ``predict`` needs.
        variables : str or list of str, optional
            Columns of X. The default is all that have such an effect and are not absorbed.
        method, dof, alpha
            As in :meth:`summary`.
        sample_weight : array-like or str, optional
            The weights of the average. The fit's own are not used unless they are passed.

        Returns
        -------
        DataFrame
            The columns of :meth:`summary`, with a row for each variable, or for each level of a
            category, as ``region[West]``.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_card
        >>> data = load_card()
        >>> model = ClusteredOLS(formula="lwage ~ educ + exper + I(exper**2)")
        >>> model = model.fit(data, groups="region")
        >>> list(model.marginal_effects(data).index)
        ['educ', 'exper']
        """
        rows = self._results.predictor.read(
            self._check_columns(X), X=X, sample_weight=sample_weight
        )
        return self._marginal_effects(rows, variables, method, dof, alpha)

    def _marginal_effects(self, rows: NewRows, *arguments: Any) -> pd.DataFrame:
        return derived.marginal_effects(self._results, rows, *arguments)

    def predict_mean(
        self,
        X: Any,
        *,
        method: str | None = None,
        dof: str | float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate the mean of y at each row, with its standard error and interval.

        It is an error with absorbed fixed effects. In a logit or Poisson model the interval is
        that of the linear predictor, taken through the link, so it stays inside the range of y.
        ``t`` and ``pvalue`` then test a probability of 1/2, or a mean of 1.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix
            The same columns as in ``fit``.
        method, dof, alpha
            As in :meth:`summary`.

        Returns
        -------
        DataFrame
            The columns of :meth:`summary`, with a row for each row of X.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> model.predict_mean(X.head(2))["estimate"].round(1).tolist()
        [314.8, 507.5]
        """
        return self._predict_mean(self._check_columns(X), method, dof, alpha)

    def _predict_mean(self, table: Any, *arguments: Any) -> pd.DataFrame:
        return tables.predict_mean(self._results, table, *arguments)

    def wald_test(
        self,
        hypothesis: Any,
        value: ArrayLike = 0,
        *,
        method: str | None = None,
        test: JointTest = "auto",
    ) -> WaldResult:
        """Test several linear constraints jointly.

        Parameters
        ----------
        hypothesis, value, method
            As in :meth:`t_test`.
        test : {"auto", "AHT", "F", "chi2", "max-t"}, default="auto"
            ``"AHT"`` is Pustejovsky and Tipton's approximate Hotelling test, for one-way CR2 and
            CR2A, where it is the default. ``"F"``, the default elsewhere, has G - 1 denominator
            degrees of freedom, or N - k where nothing is clustered. For one constraint,
            ``"auto"`` is the test of :meth:`t_test`, under the model's own reference.
            ``"max-t"`` takes the smallest p-value of the constraints' own t-tests, and simulates
            its null distribution under the working model, with a fixed seed. It keeps its power
            where AHT has fewer than 4 denominator degrees of freedom, and warns of that.

        Returns
        -------
        WaldResult
            With ``statistic``, ``df_num``, ``df_denom`` and ``pvalue``. Redundant constraints are
            removed. A test that is not defined is NaN, with a warning that says why.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> result = model.wald_test(["value", "capital"], test="max-t")
        >>> round(result.statistic, 2), round(result.pvalue, 2)
        (6.87, 0.01)
        """
        return hypothesis_tests.wald_test(self._results, hypothesis, value, method, test)

    def wild_bootstrap(
        self,
        hypothesis: Any,
        value: ArrayLike = 0,
        *,
        n_resamples: int = 9999,
        weight_type: Literal["auto", "rademacher", "webb", "mammen", "normal"] = "auto",
        residuals: Literal["raw", "CR2", "CR3"] = "raw",
        leverage: Literal["restricted", "full"] = "restricted",
        studentize: str = "CR1S",
        impose_null: bool = True,
        resample_by: Any = None,
        alternative: Alternative = "two-sided",
        alpha: float = 0.05,
        random_state: Any = None,
    ) -> BootstrapResult:
        """Test a hypothesis by the wild cluster bootstrap, and invert the test for an interval.

        Parameters
        ----------
        hypothesis, value
            As in :meth:`t_test`.
        n_resamples : int, default=9999
            The number of draws. If there are no more patterns of weights, each is used once.
        weight_type : {"auto", "rademacher", "webb", "mammen", "normal"}, default="auto"
            ``"auto"`` is Webb's six points below 12 clusters, and Rademacher's two otherwise.
        residuals : {"raw", "CR2", "CR3"}, default="raw"
            The correction of the residuals that the weights multiply.
        leverage : {"restricted", "full"}, default="restricted"
            Whose hat matrix that correction uses, when the null is imposed.
        studentize : str, default="CR1S"
            The clustered method behind the statistic, in the data and in each draw.
        impose_null : bool, default=True
            Whether the draws come from the model fitted under the null hypothesis.
        resample_by : str or int, optional
            With multi-way clustering, the name or position of the column of ``groups`` to draw
            on. The default is the one with fewest clusters.
        alternative, alpha
            As in :meth:`t_test`.
        random_state : int, Generator or RandomState, optional
            For labels that can be sorted, a seed's result does not depend on the rows' order.

        Returns
        -------
        BootstrapResult
            With ``statistic``, ``pvalue``, ``conf_int``, ``std_error`` and ``distribution``.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> print(model.wild_bootstrap("value", weight_type="rademacher"))
        Wild cluster bootstrap, all 2,048 rademacher draws: t = 7.07, p = 0.004883,
        interval [0.08801, 0.226]
        """
        plan = hypothesis_tests.read_plan(
            self._results,
            n_resamples=n_resamples,
            weight_type=weight_type,
            residuals=residuals,
            leverage=leverage,
            studentize=studentize,
            impose_null=impose_null,
            resample_by=resample_by,
        )
        return hypothesis_tests.wild_bootstrap(
            self._results, hypothesis, value, plan, alternative, alpha, random_state
        )

    def cluster_diagnostics(self, term: Any) -> pd.DataFrame:
        """Show how much each cluster matters to one term.

        Parameters
        ----------
        term : str or dict
            A term's name, or one contrast.

        Returns
        -------
        DataFrame
            Indexed by cluster label, with ``size``; ``leverage``, the trace of the cluster's
            block of the hat matrix; ``partial_leverage``, its share of the term's own; and
            ``leave_one_out``, the estimate without the cluster, NaN if there is none.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> model.cluster_diagnostics("capital")["partial_leverage"].idxmax()
        'General Motors'
        """
        return tables.cluster_diagnostics(self._results, term)

    def term_diagnostics(self, *, rho: float = 1.0) -> pd.DataFrame:
        """Show, for each term, how far the clusters are from many and equal.

        Parameters
        ----------
        rho : float, default=1.0
            The intra-cluster correlation behind the effective number of clusters. It falls back
            to 0 for a term that does not vary between clusters, as with cluster effects.

        Returns
        -------
        DataFrame
            Indexed by term, with ``effective_clusters`` (Carter, Schnepel and Steigerwald);
            ``moulton_factor``, the true standard error over the unclustered one at ``icc_``; and
            ``max_partial_leverage``.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> bool((model.term_diagnostics()["effective_clusters"] < model.n_clusters_).all())
        True
        """
        return tables.term_diagnostics(self._results, rho)
