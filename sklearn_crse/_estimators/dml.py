"""Double machine learning."""

from typing import Any, Literal, cast

import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils import get_tags

from sklearn_crse._estimators.attributes import fitted_attribute
from sklearn_crse._estimators.base import ClusteredEstimator
from sklearn_crse._estimators.instrumented import InstrumentTests
from sklearn_crse._inference.validity import ABSORBED
from sklearn_crse._inputs import options
from sklearn_crse._models.double_ml.estimands import ESTIMANDS
from sklearn_crse._models.double_ml.learners import read_learner
from sklearn_crse._models.double_ml.model import DML
from sklearn_crse._results.declaration import Declaration
from sklearn_crse._results.double_ml import DMLResults
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.public import public


@public
class ClusteredDML(InstrumentTests, RegressorMixin, ClusteredEstimator):
    """Double machine learning: any learner for the controls, with cluster-robust inference.

    Learners predict the outcome and the treatment from the controls, each cluster from the
    others (Chernozhukov and others 2018). The last step is a regression on what they leave, so
    every method, reference, test and bootstrap of :class:`ClusteredOLS` works. None of those
    refits the learners. It reports the treatment's terms alone.

    The controls are the columns of X with no other role. They reach the learners as they came,
    text and missing values included. Weights reach them too, scaled to a mean of 1 in each fit.
    The results depend neither on the order of the rows nor on ``n_jobs``.

    The tests reject too often if a control or the treatment is constant within a few clusters.
    ``fit`` warns of both below 50 clusters. Clustering must be one-way.

    Parameters
    ----------
    learner : estimator, optional
        What predicts the outcome: any regressor, pipeline or search. One that asks for groups gets
        those of its training rows. A classifier is read by ``predict_proba``, and its target must
        have two classes. The default is ``HistGradientBoostingRegressor``, which gets text as
        categories, of which all but the 255 commonest count as missing.
    treatment : str, int or list of those, optional
        The name or position of a column of X; by default the first. ``"slope"`` takes several.
    treatment_learner : estimator, optional
        What predicts the treatment and any instruments. The default is ``learner`` for
        ``"slope"``, and otherwise ``HistGradientBoostingClassifier``.
    estimand : {"slope", "ATE", "ATT"}, default="slope"
        The slope of the partially linear model; or for a treatment of 0 and 1, the normalised
        doubly robust estimate of its average effect, on all the rows or on the treated.
    propensity : float or str, optional
        In an experiment, the known probability of treatment, or the name of a column of them.
        It takes the place of ``treatment_learner``. For ``"ATE"`` and ``"ATT"``, one that is
        learnt is clipped to [0.01, 0.99], with a warning.
    instruments : str, int or list of those, optional
        Columns that instrument the treatments, and are not controls. The last step is then
        two-stage least squares, with :meth:`first_stage` and :meth:`anderson_rubin`.
    modifiers : str, int or list of those, optional
        Numeric controls by which the slope varies. Each adds a term such as ``educ:black``.
    fixed_effects : str, int or list, optional
        As in :class:`ClusteredOLS`; the last step absorbs them. The learners never get their
        labels. After the controls they get each numeric one's unweighted mean in each effect's
        level, named as ``age_mean_by_state``. This and the two above need ``"slope"``.
    fit_intercept : bool, default=True
        Whether the last step of ``"slope"`` has a constant. The other estimands always do.
    cv : int, splitter or list of (train, test), default=5
        A number of folds, of which there are at most as many as clusters. The clusters are dealt
        into them at random, with the arms of a 0/1 treatment spread evenly. Other folds must keep
        clusters whole and test each row once. A splitter gets a 0/1 treatment as its y.
    n_repeats : int, default=1
        The number of draws of the folds, over which the held-out predictions are averaged.
    n_jobs : int, optional
        The number of learners to fit at once, on joblib's current backend.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the folds, and of any part of a learner that has none.
    method, dof, single_cluster
        As in :class:`ClusteredOLS`.

    Attributes
    ----------
    params_, bse_, tvalues_, pvalues_, dof_ : Series
        The estimate, standard error, t statistic, p-value and degrees of freedom of each term.
    learner_scores_ : Series
        The held-out R squared of each target. That of one arm is named as ``y[d=0]``.
    estimators_ : dict
        For each target, the list of its fitted learners, by repeat and then by fold. A pickle
        holds them, and so depends on the versions of their libraries.

    See Also
    --------
    ClusteredOLS : Linear controls, with the same inference.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn_crse import ClusteredDML
    >>> from sklearn_crse.datasets import load_card
    >>> data = load_card()
    >>> X = data[["educ", "exper", "expersq", "black", "smsa"]]
    >>> model = ClusteredDML(Ridge(), treatment="educ").fit(X, data["lwage"], data["region"])
    >>> print(round(model.params_["educ"], 2), model.learner_scores_.index.tolist())
    0.08 ['lwage', 'educ']
    """

    _declaration = Declaration(
        model=DML, results=DMLResults, link=None, supports={"sample_weight", ABSORBED}
    )

    def __init__(
        self,
        learner: Any = None,
        *,
        treatment: Any = None,
        treatment_learner: Any = None,
        estimand: Literal["slope", "ATE", "ATT"] = "slope",
        propensity: float | str | None = None,
        instruments: Any = None,
        modifiers: Any = None,
        fixed_effects: Any = None,
        fit_intercept: bool = True,
        cv: Any = 5,
        n_repeats: int = 1,
        n_jobs: int | None = None,
        random_state: Any = 0,
        method: str = "CR2",
        dof: str | float = "auto",
        single_cluster: Literal["nan", "warn"] = "nan",
    ) -> None:
        self.learner = learner
        self.treatment = treatment
        self.treatment_learner = treatment_learner
        self.estimand = estimand
        self.propensity = propensity
        self.instruments = instruments
        self.modifiers = modifiers
        self.fixed_effects = fixed_effects
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.n_repeats = n_repeats
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.method = method
        self.dof = dof
        self.single_cluster = single_cluster

    def _model(self) -> DML:
        estimand = options.choose("estimand", self.estimand, ESTIMANDS)
        for name in ("instruments", "modifiers", "fixed_effects"):
            if estimand != "slope" and _is_given(getattr(self, name)):
                raise ValueError(
                    f"{name} needs estimand='slope'; got {estimand!r}. Use that, or leave it out."
                )
        if self.propensity is not None and _is_given(self.instruments):
            raise ValueError(
                "propensity is for a treatment that was assigned at random, and instruments for "
                "one that was not. Leave out propensity."
            )
        return DML(
            options.read_flag("fit_intercept", self.fit_intercept) or estimand != "slope",
            read_learner(self.learner, "learner"),
            read_learner(self.treatment_learner, "treatment_learner"),
            estimand,
            self.treatment,
            self.instruments,
            self.modifiers,
            _read_propensity(self.propensity),
            options.read_count("cv", self.cv, 2) if options.is_integer(self.cv) else self.cv,
            options.read_count("n_repeats", self.n_repeats),
            self.n_jobs,
            self.random_state,
        )

    def __sklearn_tags__(self) -> Any:
        """Declare that X may be sparse if the learners say so."""
        tags = super().__sklearn_tags__()
        learners = [self.learner, self.treatment_learner]
        if self.propensity is not None or (learners[1] is None and self.estimand == "slope"):
            del learners[1]
        tags.input_tags.sparse = all(
            hasattr(learner, "__sklearn_tags__") and get_tags(learner).input_tags.sparse
            for learner in learners
        )
        return tags

    @property
    def _own_results(self) -> DMLResults:
        return cast(DMLResults, self._results)

    @fitted_attribute
    def learner_scores_(self) -> pd.Series:
        """The held-out R squared of each target."""
        return self._own_results.learner_scores()

    @fitted_attribute
    def estimators_(self) -> dict[str, list[Any]]:
        """The fitted learners of each target, by repeat and then by fold."""
        ensembles = self._own_results.findings.ensembles
        return {name: list(each.learners) for name, each in ensembles.items()}

    def predict(self, X: Any) -> Array:
        """Predict the outcome from the controls and the treatment, with the folds' mean learner.

        For ``"slope"`` it is yhat + slope x (d - dhat), with no constant and no fixed effects.
        For the other estimands it is the mean of y in the row's own arm.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix
            The same columns as in ``fit``. The values of instruments are ignored. For a level of
            a fixed effect that ``fit`` did not see, the learners get the controls' overall means,
            with a warning.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions. For the rows of the fit, they are not held out.

        Examples
        --------
        >>> from sklearn.linear_model import Ridge
        >>> from sklearn_crse import ClusteredDML
        >>> from sklearn_crse.datasets import load_card
        >>> data = load_card()
        >>> X = data[["educ", "exper", "black"]]
        >>> model = ClusteredDML(Ridge()).fit(X, data["lwage"], data["region"])
        >>> model.predict(X.head(2)).shape
        (2,)
        """
        return self._own_results.predict(self._check_columns(X), self._fitted.inputs)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give the R squared of the predictions, as every scikit-learn regressor does.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix
            The same columns as in ``fit``.
        y, sample_weight : array-like of shape (n_samples,)
            The outcome and any weights.

        Returns
        -------
        float
            For the rows of the fit it is not held out, as ``learner_scores_`` is.

        Examples
        --------
        >>> from sklearn.linear_model import Ridge
        >>> from sklearn_crse import ClusteredDML
        >>> from sklearn_crse.datasets import load_card
        >>> data = load_card()
        >>> X, y = data[["educ", "exper", "black"]], data["lwage"]
        >>> round(ClusteredDML(Ridge()).fit(X, y, data["region"]).score(X, y), 1)
        0.2
        """
        return float(super().score(X, y, sample_weight))


def _is_given(columns: Any) -> bool:
    return columns is not None and bool(options.as_list(columns))


def _read_propensity(propensity: Any) -> float | str | None:
    if propensity is None or isinstance(propensity, str):
        return propensity
    if not (options.is_number(propensity) and 0 < propensity < 1):
        raise ValueError(
            "propensity must be a probability strictly between 0 and 1, or the name of a column "
            f"of X that holds them; got {propensity!r:.60}."
        )
    return float(propensity)
