"""Labels that were recoded for one model cannot be matched with another's."""

import pytest

from sklearn_crse import ClusteredOLS
from sklearn_crse.comparison import difference_test
from sklearn_crse.exceptions import SuspiciousLabelsWarning


@pytest.mark.parametrize("shift", [1, 100])
def test_an_array_of_other_labels_for_the_same_rows(frame, shift):
    named = ClusteredOLS(formula="y ~ a").fit(frame, groups="g")
    other = ClusteredOLS(formula="y ~ a + b")
    difference_test([named, other.fit(frame, groups=frame.g.to_numpy())], "a")
    with pytest.warns(SuspiciousLabelsWarning, match="not the same labels"):
        difference_test([named, other.fit(frame, groups=frame.g.to_numpy() + shift)], "a")
