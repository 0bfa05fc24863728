"""The steps of double machine learning, from the user's rows to a working regression."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import Summary, summarise
from sklearn_crse._inputs.options import read_generator
from sklearn_crse._inputs.schema.features import read_table
from sklearn_crse._inputs.schema.roles import Roles, read_schema
from sklearn_crse._learners.cross_fitting import Task, cross_fit
from sklearn_crse._learners.fitting import check_takes_weights, predicting_step
from sklearn_crse._models.base import Check, Fit, WorkingSummary
from sklearn_crse._models.computed import ComputedModel, PartlyReported, WorkingRows
from sklearn_crse._models.double_ml import cautions, refusals
from sklearn_crse._models.double_ml.cast import read_cast
from sklearn_crse._models.double_ml.controls import (
    LevelMeans,
    fill_empty,
    for_default_learner,
    take_columns,
    text_levels,
)
from sklearn_crse._models.double_ml.estimands import ESTIMANDS, Estimand, Target
from sklearn_crse._models.double_ml.findings import Ensemble, Findings
from sklearn_crse._models.double_ml.learners import default_learner, mean_learner, read_classes
from sklearn_crse._models.double_ml.rows import Rows, read_rows
from sklearn_crse._models.iv import IV
from sklearn_crse._models.ols import OLS
from sklearn_crse._utils.messages import Notice, counted, listing


@dataclass(frozen=True)
class DML(ComputedModel):
    """The parameters of ``ClusteredDML``. A learner that is None is the default."""

    name = "ClusteredDML"
    learner: Any
    treatment_learner: Any
    estimand: str
    treatment: Any
    instruments: Any
    modifiers: Any
    propensity: float | str | None
    cv: Any
    n_repeats: int
    n_jobs: int | None
    random_state: Any

    def working_rows(self, source: Source, check: Check) -> WorkingRows:
        """Refuse all that can be refused, cross-fit the learners, and state the last step."""
        rows, estimand = self._read(source)
        sample, factors = rows.sample, rows.sample.features.factors
        self._check_last_step(rows, estimand, check)

        means = LevelMeans.of(rows.table, rows.cast.controls, factors)
        controls = take_columns(rows.table, rows.cast.controls)
        controls = means.appended(controls, rows.schema, [factor.codes for factor in factors])
        targets = estimand.targets(sample.y, rows.numbers)
        tasks, levels = self._plan(targets, controls)
        for task in tasks if sample.weights is not None else []:
            check_takes_weights(task.learner)
        draws = rows.draw_folds(self.cv, self.n_repeats, read_generator(self.random_state))
        refusals.check_folds(rows, tasks, draws)

        learnt = cross_fit(tasks, draws, rows.labels, sample.weights, self.n_jobs)
        working, notices = estimand.working_sample(
            sample, rows.numbers, lambda target: learnt[target].predictions
        )
        if not np.ptp(sample.y):  # whatever the learners left of it is their own error
            working = replace(working, y=np.zeros(len(sample.y)))

        notices += [*cautions.of_cluster_levels(rows, targets), *cautions.of_leaks(rows)]
        notices += cautions.of_repeats(draws, self.cv, rows.clusters.n_levels)
        ensembles = {}
        for target, task in zip(targets, tasks, strict=True):
            learners, predictions = learnt[task.name]
            if task.name not in estimand.only_for_predictions:
                notices += cautions.of_learner(rows, target.role, task, predictions, draws)
            score = cautions.held_out_score(task, predictions, sample.weights)
            ensembles[task.name] = Ensemble(learners, task.classes, levels.get(task.name), score)
        findings = Findings(estimand, means, ensembles, len(draws[0].folds), notices)
        schema = working.features.schema
        reported = tuple(schema.names[column] for column in schema.regressors)
        return WorkingRows(working, findings, rows.schema, reported)

    def _read(self, source: Source) -> tuple[Rows, Estimand]:
        table = read_table(source.inputs["X"])
        schema = read_schema(table, Roles(source.reader.roles.fixed_effects))
        is_column = isinstance(self.propensity, str)
        cast = read_cast(
            table,
            schema,
            treatment=0 if self.treatment is None else self.treatment,
            instruments=self.instruments,
            modifiers=self.modifiers,
            propensity=self.propensity if is_column else None,
        )
        if len(cast.treatments) > 1 and (self.estimand != "slope" or self.propensity is not None):
            raise ValueError(
                "Several treatments need estimand='slope' and no propensity; got "
                f"{listing(schema.names[c] for c in cast.treatments)}. Name one column."
            )
        rows, outcome = read_rows(source.inputs, table, schema, cast), source.response_name or "y"
        while outcome in (schema.names[column] for column in cast.treatments + cast.instruments):
            outcome += "_"  # each target has a name of its own
        probability = self.propensity if isinstance(self.propensity, float) else None
        estimand = ESTIMANDS[self.estimand](cast, schema.names, outcome, probability)
        estimand.check(rows.numbers)
        return rows, estimand

    def _check_last_step(self, rows: Rows, estimand: Estimand, check: Check) -> None:
        """Try the last step on the columns as they are, with the constant that learners have."""
        summary = summarise(estimand.design(rows.sample, rows.numbers, rows.numbers))
        raw = (IV if rows.cast.instruments else OLS)(True, "identity").fit(summary)
        check(raw)
        refusals.check_identified(raw, rows)

    def _plan(self, targets: list[Target], controls: Any) -> tuple[list[Task], dict[str, Any]]:
        """A task for each target, and for those of the default learners, the levels of text."""
        tasks, levels = [], {}
        for target in targets:
            learner, X, prepare = self._learner_of(target), controls, None
            if not controls.shape[1]:
                learner = mean_learner()
            elif learner is None:
                is_propensity = target.role == "treatment" and self.estimand != "slope"
                learner = default_learner(classifies=is_propensity)
                levels[target.name] = text_levels(controls)
                X, prepare = for_default_learner(controls, levels[target.name]), fill_empty
            classes = read_classes(learner, target)
            tasks.append(
                Task(target.name, learner, X, target.values, classes, target.among, prepare)
            )
        return tasks, levels

    def _learner_of(self, target: Target) -> Any:
        is_shared = self.treatment_learner is None and self.estimand == "slope"
        return self.learner if target.role == "outcome" or is_shared else self.treatment_learner

    def fit(self, summary: Summary) -> Fit:
        """The last step."""
        assert isinstance(summary, WorkingSummary) and summary.reported
        return DMLFit(super().fit(summary).whole, summary.reported)

    def dump_findings(self, findings: Findings) -> Any:
        """See ``Findings.dump``."""
        return findings.dump()

    def load_findings(self, saved: Any) -> Findings:
        """See ``Findings.load``."""
        return Findings.load(saved, self.estimand)


class DMLFit(PartlyReported):
    """The treatment's terms, with what cross-fitting found."""

    @property
    def findings(self) -> Findings:
        """The learners, their scores and the warnings about them."""
        assert isinstance(self.summary, WorkingSummary)
        return self.summary.findings

    def notices(self) -> Iterator[Notice]:
        """Those of cross-fitting, and then those of the last step."""
        yield from self.findings.notices
        yield from super().notices()

    def facts(self) -> dict[str, str]:
        """The estimand, the folds, and each learner with its score."""
        model, findings = self.model, self.findings
        known = "" if model.propensity is None else f"; known propensity {model.propensity}"
        facts = {
            "Estimand": model.estimand + known,
            "Cross-fitting": f"{findings.n_folds} folds, {counted(model.n_repeats, 'repeat')}",
        }
        for name, each in findings.ensembles.items():
            kind = type(predicting_step(each.learners[0])).__name__
            facts[f"Learner of {name}"] = f"{kind}; held-out R2 {each.score:.3f}"
        return facts | super().facts()
