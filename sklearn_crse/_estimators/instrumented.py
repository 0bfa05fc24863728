"""The public methods of an estimator that has instruments."""

import pandas as pd
from numpy.typing import ArrayLike

from sklearn_crse._estimators.base import JointTest
from sklearn_crse._inference.tests.anderson_rubin import AndersonRubinResult
from sklearn_crse._inference.tests.wald import WaldResult
from sklearn_crse._results import instruments
from sklearn_crse._results.anderson_rubin import anderson_rubin


class InstrumentTests:
    """A mixin for an estimator whose results are ``IVResults``."""

    _results: instruments.IVResults

    def first_stage(self, *, method: str | None = None, test: JointTest = "auto") -> pd.DataFrame:
        """Measure how strongly the instruments predict each endogenous term.

        Parameters
        ----------
        method, test
            As in :meth:`wald_test`.

        Returns
        -------
        DataFrame
            Indexed by endogenous term. ``statistic``, ``df_num``, ``df_denom`` and ``pvalue`` are
            those of :meth:`wald_test` for the instruments in that term's first stage.
            ``effective_f`` is Montiel Olea and Pflueger's, with a warning below 10; it is NaN
            with several endogenous terms. ``partial_r2`` is the share of the term that the
            instruments explain, net of the exogenous columns and the effects.
            ``conditional_f`` is Sanderson and Windmeijer's F, with the method's covariance: their
            strength for this term beyond what the others need. With several endogenous terms it
            is the one that warns below 10.

        Examples
        --------
        >>> from sklearn_crse import ClusteredIV
        >>> from sklearn_crse.datasets import load_card
        >>> formula = "lwage ~ exper + expersq + black + smsa | educ ~ nearc4"
        >>> model = ClusteredIV(formula=formula).fit(load_card(), groups="region")
        >>> model.first_stage()["effective_f"].round(1).to_dict()
        {'educ': 36.0}
        """
        return instruments.first_stage(self._results, method, test)

    def anderson_rubin(
        self,
        value: ArrayLike = 0,
        *,
        method: str | None = None,
        test: JointTest = "auto",
        alpha: float = 0.05,
    ) -> AndersonRubinResult:
        """Test the endogenous terms' coefficients in a way that holds with weak instruments.

        It is :meth:`wald_test` of the instruments, in the regression of y - value x endogenous on
        them and the exogenous columns.

        Parameters
        ----------
        value : float or array-like, default=0
            The null value, or one for each endogenous term in the order of :meth:`first_stage`.
        method, test
            As in :meth:`wald_test`.
        alpha : float, default=0.05
            The confidence set has coverage ``1 - alpha``.

        Returns
        -------
        AndersonRubinResult
            With ``statistic``, ``df_num``, ``df_denom``, ``pvalue`` and, for one endogenous term,
            ``conf_set``: the values that are not rejected, as a sorted list of (low, high). A set
            that is unbounded comes with a warning. An empty one casts doubt on the instruments.

        Examples
        --------
        >>> from sklearn_crse import ClusteredIV
        >>> from sklearn_crse.datasets import load_card
        >>> formula = "lwage ~ exper + expersq + black + smsa | educ ~ nearc4"
        >>> model = ClusteredIV(formula=formula).fit(load_card(), groups="region")
        >>> [(round(low, 3), round(high, 3)) for low, high in model.anderson_rubin().conf_set]
        [(0.103, 0.32)]
        """
        return anderson_rubin(self._results, value, method, test, alpha)

    def overidentification_test(
        self, *, method: str | None = None, test: JointTest = "auto"
    ) -> WaldResult:
        """Test that the instruments agree, where there are more than endogenous terms.

        It is :meth:`wald_test` of the spare instruments, added to the working regression.

        Parameters
        ----------
        method, test
            As in :meth:`wald_test`.

        Returns
        -------
        WaldResult
            A small ``pvalue`` says that some instrument is not valid, or that they measure
            different effects.

        Examples
        --------
        >>> from sklearn_crse import ClusteredIV
        >>> from sklearn_crse.datasets import load_card
        >>> formula = "lwage ~ exper + expersq + black + smsa | educ ~ nearc4 + nearc4:black"
        >>> model = ClusteredIV(formula=formula).fit(load_card(), groups="region")
        >>> model.overidentification_test().df_num
        1
        """
        return instruments.overidentification_test(self._results, method, test)
