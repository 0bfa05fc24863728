"""The base of every estimator: its fit, and the public methods of inference."""

from typing import Any, Literal, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import validate_data

from sklearn_crse._compress.sources import Source
from sklearn_crse._estimators.attributes import if_declared, refused
from sklearn_crse._estimators.presentation import Presentation
from sklearn_crse._inference.bootstrap.run import BootstrapResult
from sklearn_crse._inference.randomization.run import RandomizationResult
from sklearn_crse._inference.tests.wald import WaldResult
from sklearn_crse._inputs.formula.syntax import has_response
from sklearn_crse._inputs.formula.table import FormulaSchema
from sklearn_crse._inputs.reading import Reader
from sklearn_crse._inputs.schema.features import read_table
from sklearn_crse._models.base import Model
from sklearn_crse._results import hypothesis_tests, ratios, tables
from sklearn_crse._results.randomization import randomization_test
from sklearn_crse._results.sensitivity import sensitivity
from sklearn_crse._results.settings import Settings, read_settings
from sklearn_crse._results.state import fit_state
from sklearn_crse._results.streams import extend_state, read_chunk
from sklearn_crse._utils.caching import lock_for

Alternative = Literal["two-sided", "greater", "less"]
Adjust = Literal["bonferroni", "holm", "max-t"] | None
JointTest = Literal["auto", "AHT", "F", "chi2", "max-t"]


class ClusteredEstimator(Presentation):
    """The base for inference alone. No method refits.

    A subclass has a ``_declaration``, stores its parameters, and turns them into a model.
    """

    # Under metadata routing, ask for groups by default, as GroupKFold does.
    __metadata_request__fit = {"groups": True}  # noqa: RUF012
    predict_mean = refused("predict_mean")
    marginal_effects = refused("marginal_effects")

    def _model(self) -> Model:
        """The model that the parameters describe, once they are checked."""
        raise NotImplementedError

    def _prepare(self, **inputs: Any) -> tuple[Settings, Source]:
        """The checked parameters, and the arguments of a fit with the means to read them."""
        model = self._model()
        reader = Reader.of(vars(self), model.fit_intercept, self._declaration.reads_labels)
        return read_settings(self, self._declaration, model, reader), Source(inputs, reader)

    def __sklearn_tags__(self) -> Any:
        """Declare that X may be sparse, and whether it may hold NaN."""
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        missing = vars(self).get("missing")
        tags.input_tags.allow_nan = isinstance(missing, str) and missing.lower() == "drop"
        return tags

    def fit(self, X: Any, y: Any = None, groups: Any = None, *, sample_weight: Any = None) -> Self:
        """Fit the model: in one pass over the rows, or one for each step of a logit or Poisson.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The regressors and any columns named in ``fixed_effects``, of which a ``category``
            column is dummy-coded; or the data that ``formula`` refers to. Except in
            ``ClusteredGLS``, it may be a Dask DataFrame or array, if the other arguments are names
            of its columns or Dask collections with the same partitions.
        y : array-like of shape (n_samples,), optional
            The response. It may be left out if ``formula`` has a left-hand side.
        groups : array-like of shape (n_samples,) or (n_samples, n_dimensions), optional
            The cluster of each row, or one column for each dimension of multi-way clustering
            (not ``ClusteredGLS``). Without it each row is a cluster, with a warning. With a
            formula it may be the name of a column, or a list of names.
        sample_weight : array-like of shape (n_samples,), optional
            Sampling or precision weights, unless ``frequency_weights`` is set: N counts rows,
            whatever their weights. A row of weight zero is left out. With a formula it may be the
            name of a column.

        Returns
        -------
        self
            The fitted estimator. If the fit fails, an earlier one is left as it was.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> model.n_obs_, model.n_clusters_
        (220, 11)
        """
        self._state = fit_state(
            *self._prepare(X=X, y=y, groups=groups, sample_weight=sample_weight)
        )
        return self

    @if_declared
    def partial_fit(
        self, X: Any, y: Any = None, groups: Any = None, *, sample_weight: Any = None
    ) -> Self:
        """Add a chunk of rows. Any split into chunks gives the answer of one ``fit``.

        Clusters may span chunks, and new clusters and levels may arrive at any time. The model
        is solved, and warns about its data, when a result is next asked for. The working model
        must be ``"identity"`` or ``"exchangeable"``. A formula must work row by row, so it cannot
        have ``center`` or a spline that chooses its own knots.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The same columns in every chunk. A chunk may be empty.
        y : array-like of shape (n_samples,), optional
            As in ``fit``.
        groups : array-like of shape (n_samples,) or (n_samples, n_dimensions), optional
            As in ``fit``; given with every chunk or with none.
        sample_weight : array-like of shape (n_samples,), optional
            As in ``fit``; given with every chunk or with none.

        Returns
        -------
        self
            The estimator. If the chunk is refused, it is left as it was.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> model = ClusteredOLS()
        >>> for _, chunk in load_grunfeld().groupby("year"):
        ...     _ = model.partial_fit(chunk[["value", "capital"]], chunk["invest"], chunk["firm"])
        >>> print(round(model.pvalues_["capital"], 3))
        0.136
        """
        settings, source = self._prepare(X=X, y=y, groups=groups, sample_weight=sample_weight)
        if self.__sklearn_is_fitted__():
            self._check_columns(X, allow_empty=True)
        if (chunk := read_chunk(settings, source)) is not None:
            with lock_for(self):  # threads read their chunks side by side, and add them in turn
                self._state = extend_state(vars(self).get("_state"), chunk)
        return self

    @property
    def _requires_y(self) -> bool:
        """Whether y must be passed, as no formula's left-hand side stands in for it."""
        return not has_response(vars(self).get("formula"))

    @property
    def _has_formula(self) -> bool:
        return isinstance(self._fitted.inputs, FormulaSchema)

    def _check_columns(self, X: Any, *, allow_empty: bool = False) -> Any:
        """X as a table, if its columns are those of the fit. A formula finds its own by name."""
        by_name = self._has_formula and self._fitted.inputs.named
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
            matrix over the terms. The name of a category stands for all its dummies. A dict whose
            values are hypotheses, such as ``{"gap": "a - b"}``, names the rows.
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
        return ratios.ratio_test(self._results, numerator, denominator, value, method, dof, alpha)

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

    @if_declared
    def randomization_test(
        self,
        term: str,
        value: float = 0,
        *,
        strata: Any = None,
        time: Any = None,
        n_resamples: int = 9999,
        alternative: Alternative = "two-sided",
        alpha: float = 0.05,
        random_state: Any = None,
    ) -> RandomizationResult:
        """Test a treatment that was assigned to whole clusters at random, by reassigning it.

        Each assignment gets the t statistic of a refit to y - value x treatment. That is CR2's
        under the identity working model, whatever the estimator's settings. The test is exact,
        however few the clusters, if the treatment was randomised and its effect is the same in
        every row. Where effects differ and only average ``value``, it can reject too often.

        Parameters
        ----------
        term : str
            The treatment: 0 and 1, a dose, or one dummy of a category. It must be constant within
            clusters, and enter no other term. For a dummy, only the clusters in its arm and the
            reference's are reassigned.
        value : float, default=0
            The effect under the null hypothesis.
        strata : dict, Series or str, optional
            The stratum, block or pair of each cluster label, or the name of an absorbed effect
            that gives it. The treatment moves only within strata.
        time : str, optional
            The name of an absorbed effect over whose levels the treatment may change. Whole paths
            are then reassigned, so the clusters of a stratum must have the same times.
        n_resamples : int, default=9999
            The number of draws. If there are no more distinct assignments, each is used once.
        alternative, alpha, random_state
            As in :meth:`wild_bootstrap`.

        Returns
        -------
        RandomizationResult
            With ``statistic``, ``pvalue``, ``conf_int`` and ``distribution``.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> data["placebo"] = data["firm"].isin(["Chrysler", "IBM", "Union Oil"]) * 1
        >>> model = ClusteredOLS(formula="invest ~ placebo + value").fit(data, groups="firm")
        >>> result = model.randomization_test("placebo")
        >>> result.n_resamples, result.pvalue > 0.05
        (165, True)
        """
        return randomization_test(
            self._results, term, value, strata, time, n_resamples, alternative, alpha, random_state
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
