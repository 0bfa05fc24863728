"""What a grid of models and a step-down test cost, over the same work done model by model."""

from measure import peak_bytes, report, report_ratio
from workloads import Shape, generate

from sklearn_crse import ClusteredOLS
from sklearn_crse.comparison import compare_models, fit_grid, romano_wolf

FORMULAS = [f"y ~ {terms} | year" for terms in ("x0", "x0 + x1", "x0 + x2", "x0 + x1 + x2")]
METHODS = ["iid", "CR0", "CR1", "CR1S", "CR2", "CR2A", "CR3", "CR3U", "CR3L"]
MANY = Shape(100_000, 3, 20_000, 0)


def grids() -> None:
    """fit_grid with compare_models, and romano_wolf"""
    for shape in ("small", "panel"):
        _grid(shape)
    for name, shape in {"small": "small", "boot": "boot", "20,000 clusters": MANY}.items():
        _step_down(name, shape)


def _grid(shape: str) -> None:
    data, grid = generate(shape), {"formula": FORMULAS, "method": METHODS}
    report_ratio(
        f"{shape}, 4 formulas by 9 methods, over 4 fits with compare()",
        lambda: compare_models(fit_grid(ClusteredOLS(), grid, data, groups="g")),
        lambda: [ClusteredOLS(formula=f).fit(data, groups="g").compare(METHODS) for f in FORMULAS],
        1.3,
    )


def _step_down(name: str, shape: Shape | str) -> None:
    data = generate(shape)
    formulas = [f"I(y + {j} * x2 ** 2) ~ x0 + x1" for j in range(10)]
    models = fit_grid(ClusteredOLS(), {"formula": formulas}, data, groups="g")

    def together() -> object:
        return romano_wolf(models, "x0", random_state=0)

    def apart() -> object:
        return [model.wild_bootstrap("x0", random_state=0) for model in models.values()]

    text = f"{name}, romano_wolf on 10 models, over their bootstraps"
    report_ratio(text, together, apart, 1.5, budget=2, least=1 if shape is MANY else 3)
    if shape is MANY:
        share = peak_bytes(together) / (8 * 9999 * MANY.clusters)
        report("its peak memory, over that of all the weights", share)
