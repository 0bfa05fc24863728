"""The randomisation test's time and memory."""

from importlib.util import find_spec

from measure import peak_bytes, report, report_ratio
from workloads import generate, regressors

from sklearn_crse import ClusteredOLS


def randomization() -> None:
    """100,000 rows in 50 clusters: fit, 9,999 assignments and the interval, over pyfixest's fit"""
    frame = generate("boot")
    frame["d"] = 1.0 * (frame["g"] % 2)
    formula = f"y ~ d + {' + '.join(regressors(frame))}"

    def job(weights: str | None = None, n_resamples: int = 9999) -> object:
        model = ClusteredOLS(formula=formula).fit(frame, groups="g", sample_weight=weights)
        return model.randomization_test("d", n_resamples=n_resamples, random_state=0)

    if find_spec("pyfixest"):
        import pyfixest

        for weights in (None, "w"):
            report_ratio(
                "randomization_test" + ", weighted" * bool(weights),
                lambda weights=weights: job(weights),
                lambda weights=weights: pyfixest.feols(
                    formula, frame, vcov={"CRV1": "g"}, weights=weights
                ),
                30,
            )
    few, many = (peak_bytes(lambda n=n: job(n_resamples=n)) for n in (99_999, 199_999))
    report("bytes for each further assignment", (many - few) / 100_000)


if __name__ == "__main__":
    randomization()
