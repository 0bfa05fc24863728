"""Our time over a yardstick's."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from measure import Job, best_times, ours, peak_bytes, plain, report, report_ratio
from workloads import Shape, arrays, frames, generate, regressors

from sklearn_crse import ClusteredOLS
from sklearn_crse.simulation import size_check


def feols(frame: pd.DataFrame, effects: str = "", **options: Any) -> Any:
    import pyfixest

    formula = "y ~ " + " + ".join(regressors(frame)) + effects
    return pyfixest.feols(formula, frame, vcov={"CRV1": "g"}, **options)


def headline() -> None:
    """fit and pvalues_ (CR2, BM), over LinearRegression().fit"""
    for name, *limits in [
        ("tall", 0.33, 0.4),
        ("paper", 0.8, 0.8),
        ("small", 1.5, 1.5),
        ("many", 4, 4),
    ]:
        frame = generate(name)
        for kind, data, limit in zip(
            ("array", "DataFrame"), (arrays(frame), frames(frame)), limits, strict=True
        ):
            report_ratio(f"{name}, {kind}", ours(*data), plain(*data), limit)


def pyfixest() -> None:
    """Panels and the bootstrap, over pyfixest with CRV1"""
    if not (find_spec("pyfixest") and find_spec("wildboottest")):
        print("  skipped: needs pyfixest and wildboottest")
        return
    panel, boot = generate("panel"), generate("boot")
    report_ratio(
        "panel, weights, effects for g and year",
        ours(*frames(panel, "g", "year"), panel["w"], fixed_effects=["g", "year"]),
        lambda: feols(panel, " | g + year", weights="w"),
        1,
    )
    data = frames(boot)
    report_ratio(
        "boot, fit and 9,999 draws (ours with the interval)",
        lambda: ClusteredOLS().fit(*data).wild_bootstrap("x0", random_state=0),
        lambda: feols(boot).wildboottest(param="x0", reps=9999, seed=0),
        0.2,
    )


def features() -> None:
    """Fit and one feature, over the plain clustered fit"""

    def then(data: Any, method: str, *arguments: Any, **options: Any) -> Job:
        return lambda: getattr(ClusteredOLS().fit(*data), method)(*arguments, **options)

    paper, many = frames(generate("paper")), frames(generate("many"))
    for dof in ("saddlepoint", "Imhof"):
        report_ratio(
            f"paper, summary with {dof}", then(paper, "summary", dof=dof), ours(*paper), 10
        )
    report_ratio(
        "many, AHT of 5 constraints", then(many, "wald_test", list(many[0])[:5]), ours(*many), 20
    )
    report_ratio("many, Imhof t_test", then(many, "t_test", "x0", dof="Imhof"), ours(*many), 20)

    model = ClusteredOLS().fit(*paper)
    check, refit = best_times(lambda: size_check(model, "x0"), then(paper, "compare", terms="x0"))
    report(
        "paper, size_check over 10,000 refits (one timed)",
        check / refit / 1e4,
        0.05,
        f"{check:.2f} s",
    )

    people = generate(Shape(100_000, 5, 50, 0.8))["g"].to_numpy()
    person = np.random.default_rng(0).permutation(500_000) % len(people)
    panel = generate("panel").assign(person=person, g=people[person])
    nested = ours(*frames(panel, "person"), fixed_effects=["person"])
    report_ratio("panel, 100,000 person effects", nested, ours(*frames(panel)), 5)

    cells = generate(Shape(500_000, 5, 2000, 0))
    X, y, g = frames(cells)
    both = pd.DataFrame({"g": g, "period": g.groupby(g).cumcount()})
    for method in ("CR1S", "CR3"):
        one_way, two_way = (ours(X, y, groups, method=method) for groups in (g, both))
        report_ratio(f"2,000 x 250 cells, two-way {method} over one-way", two_way, one_way, 10)

    large = generate(Shape(2_000_000, 5, 50, 0.8))
    rng = np.random.default_rng(0)
    large["worker"], large["firm"] = (rng.integers(0, n, len(large)) for n in (100_000, 10_000))
    for method in ("CR1S", "CR2A"):
        job = ours(
            *frames(large, "worker", "firm"), fixed_effects=["worker", "firm"], method=method
        )
        name = f"2M rows, 100,000 x 10,000 crossing effects, {method}"
        report_ratio(name, job, ours(*frames(large)), budget=0, least=2)

    model = ClusteredOLS().fit(*arrays(generate(Shape(100_000, 10, 20_000, 0))))
    report(
        "9,999 draws on 20,000 clusters, MB",
        peak_bytes(lambda: model.wild_bootstrap("x0")) / 1e6,
        500,
    )


def references() -> None:
    """100,000 clusters of about 5 rows, over the same fit with BM"""
    data = arrays(generate(Shape(500_000, 10, 100_000, 0.8)))
    for dof in ("IK", "saddlepoint", "Imhof"):
        report_ratio(dof, ours(*data, dof=dof), ours(*data), 2, budget=10)


def growth() -> None:
    """Ten times the rows, over a tenth"""

    def compare(name: str, large: Job, small: Job) -> None:
        report_ratio(f"{name}, time", large, small, 20)
        report(f"{name}, memory", peak_bytes(large) / peak_bytes(small), 12)

    tall = generate("tall")
    compare("tall", ours(*arrays(tall)), ours(*arrays(generate(Shape(200_000, 20, 50, 0.8)))))
    for kind, data in (("array", arrays(tall)), ("DataFrame", frames(tall))):
        report(
            f"tall, {kind}, peak extra memory over X's",
            peak_bytes(ours(*data)) / (8 * data[0].size),
            0.25,
        )
    compare("many", *(ours(*arrays(generate(Shape(5 * n, 10, n, 0.8)))) for n in (200_000, 20_000)))
    sizes = [generate(Shape(rows, 5, 6, 0)) for rows in (300_000, 30_000)]
    for model in ("identity", "inverse_weights", "exchangeable"):
        compare(
            f"6 weighted clusters, {model}",
            *(ours(*arrays(f), f["w"], working_model=model) for f in sizes),
        )


def million() -> None:
    """A million clusters of two rows"""
    X, y, g = arrays(generate(Shape(2_000_000, 10, 1_000_000, 0)))
    model = ClusteredOLS().fit(X, y, g)
    report_ratio(
        "predict_mean of 1,000 rows, over the fit",
        lambda: model.predict_mean(X[:1000]),
        ours(X, y, g),
        budget=0,
        least=1,
    )
    report_ratio(
        "wild_bootstrap with 999 draws, over the fit",
        lambda: model.wild_bootstrap("x0", n_resamples=999),
        ours(X, y, g),
        budget=0,
        least=1,
    )
