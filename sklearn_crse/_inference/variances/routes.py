"""The numerical routes to CR2 and the jackknife: when each is taken, its cost and its accuracy.

All give the formulas of ``corrections``. The work has five steps, and each takes the first of its
routes that is valid and that pays. Below, N counts the summary's rows, and n those of one cluster.
The design has p terms and k columns, and m levels lie outside the largest effect.

An accuracy is the relative error of a standard error where no leverage is near one, and the tests
hold each route to it. The benchmarks' section ``route_gains`` shows what each one saves.
``_design`` decides how the rows are compressed before any of this.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope
from sklearn_crse._design.cluster_effect import is_wide
from sklearn_crse._design.design import Design, EfficientDesign, OrdinaryDesign
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils import limits
from sklearn_crse._utils.caching import memoized

# A gap is one less a cluster's leverage in some direction. It does not depend on the data's units.
DOMINANT = 1e-3  # below this, a design sums the gap over the other clusters, and does not subtract
SUBTRACTED = 1e-5  # the least gap from which the sparse hat matrix, which subtracts, has six digits
SUBTRACTED_WEIGHTED = 3e-4  # the same under sampling weights, which can square the gap
# Compression can turn a gap of zero into 1e-11, so a small one needs evidence that it is real.
SATURATED = 1e-9  # below this, one cluster alone informs the direction, and CR2 leaves it out
RESOLVED = 1e-12  # the same for the jackknife, and for CR2 if the cluster holds an extreme value
EXTREME = 1e-3  # it does so if the others have less than this share of some column's squares
# A share is a unit contrast's squared component in a saturated direction.
NEGLIGIBLE = 1e-10  # above this, the contrast cannot be estimated without that cluster
INFLATION = 1e3  # unless share / gap, by which its variance would then grow, is below this
FAINT = 1e-18  # above this it is more than rounding, and a jackknife without the direction is wrong

Case = TypeVar("Case")


def _always(case: object) -> bool:
    return True


@dataclass(frozen=True, eq=False)
class Route(Generic[Case]):
    """One way through one step."""

    name: str
    cost: str
    accuracy: float
    is_valid: Callable[[Case], bool] = _always
    pays: Callable[[Case], bool] = _always


def choose(step: Sequence[Route[Case]], case: Case) -> Route[Case]:
    """The first route of a step that is valid and pays. The last one always serves."""
    for route in step[:-1]:
        if route.is_valid(case) and route.pays(case):
            return route
    return step[-1]


# Step 1. How the hat matrix is held.


class Hat(NamedTuple):
    """The size of a hat matrix, in each of its two forms."""

    n_rows: int
    n_terms: int
    sparse_levels: int  # m
    dense_levels: int  # the effects that a design would hold as columns
    has_sparse_form: bool  # whether Phi is the identity, or the inverse of a random effect's W
    has_design: bool  # whether a design is within the limits


_CHEAP_DESIGN = 5e8  # rows times the square of the levels; about half a second
SPARSE = Route[Hat](
    "sparse hat matrix",
    cost="m^3, and then step 2",
    accuracy=1e-10,
    is_valid=lambda hat: (
        hat.has_sparse_form and hat.n_terms + hat.sparse_levels <= limits.MAX_COLUMNS
    ),
    pays=lambda hat: not hat.has_design or is_wide(hat.n_rows, hat.n_terms, hat.dense_levels),
)
DENSE = Route[Hat]("design", cost="N k^2, and then step 3", accuracy=1e-11)
HAT = SPARSE, DENSE


@memoized
def prefers_sparse(analysis: Analysis, partition: Partition, scope: Scope) -> bool:
    """Whether step 1 takes the sparse hat matrix in place of a design of this scope."""
    if not (scope and analysis.effects):
        return False
    regression = analysis.regression
    hat = Hat(
        len(partition.codes),
        regression.n_columns,
        *analysis.count_levels(partition, scope),
        regression.working_model.is_identity or analysis.cluster_effect is not None,
        analysis.is_within_limits(partition, scope),
    )
    return choose(HAT, hat) is SPARSE


def is_worth_redoing(analysis: Analysis, partition: Partition, scope: Scope, gap: float) -> bool:
    """Whether a design is so cheap that the digits which a small gap has cost are worth having."""
    if not gap < DOMINANT:
        return False
    return len(partition.codes) * analysis.count_levels(partition, scope)[1] ** 2 < _CHEAP_DESIGN


# Step 2. From the sparse hat matrix to a cluster's block of it.


class Block(NamedTuple):
    """Clusters of one size, and how many vectors the power of each one's block multiplies."""

    size: int
    n_vectors: int
    drops_out: bool  # whether the largest effect is nested, and has no bearing on the result


def _is_small(block: Block) -> bool:
    return block.size <= max(32, 4 * block.n_vectors)


ONE_ROW = Route[Block](
    "each row's own leverage",
    cost="N p, and m for each link between the largest effect and another",
    accuracy=1e-11,
    is_valid=lambda block: block.size == 1,
)
GATHERED = Route[Block](
    "block read from the effects' inverse",
    cost="n^3, with step 5",
    accuracy=1e-11,
    is_valid=lambda block: block.drops_out,
    pays=_is_small,
)
MULTIPLIED = Route[Block](
    "block multiplied out", cost="up to n m^2 + n^3, with step 5", accuracy=1e-11, pays=_is_small
)
LANCZOS = Route[Block](
    "Lanczos's iteration", cost="up to n p + m^2 for each vector in each step", accuracy=1e-10
)
BLOCK = ONE_ROW, GATHERED, MULTIPLIED, LANCZOS

# Step 3. The form of CR2 on a design. Each one redoes a cluster with a gap below DOMINANT.

ORDINARY = Route[Design](
    "power of the leverages",
    cost="n k min(n, k), with step 5",
    accuracy=1e-11,
    is_valid=lambda design: isinstance(design, OrdinaryDesign),
)
SYMMETRIC = Route[Design](
    "symmetric hat matrix",
    cost="n k^2, and then step 4",
    accuracy=1e-11,
    is_valid=lambda design: isinstance(design, EfficientDesign),
)
OBLIQUE = Route[Design]("oblique hat matrix", cost="4 n k^2, and then step 4", accuracy=1e-11)
FORM = ORDINARY, SYMMETRIC, OBLIQUE

# Step 4. The root of Gamma S Gamma, where Gamma is the working model and S the residuals' block.

DENSE_ROWS = 48  # with unequal variances, a cluster up to this size keeps all its own rows


class Root(NamedTuple):
    """A stack of clusters under a working model."""

    is_identity: bool  # whether Gamma is
    has_all_vectors: bool  # whether S's eigenvectors span all of the cluster's rows
    condition: float  # of Gamma times the root of S


PLAIN_ROOT = Route[Root](
    "inverse root of S", cost="k^3", accuracy=1e-11, is_valid=lambda root: root.is_identity
)
SINGULAR_VALUES = Route[Root](
    "singular value decomposition",
    cost="n^3",
    accuracy=1e-10,
    is_valid=lambda root: root.has_all_vectors and root.condition < 1e5,
)
QUADRATURE = Route[Root](
    "quadrature of shifted solves", cost="n k^2 log(condition)", accuracy=1e-11
)
ROOT = PLAIN_ROOT, SINGULAR_VALUES, QUADRATURE

# Step 5. A power of I - H for a stack of small symmetric matrices H.

SLIGHT = 0.03  # matrices of a smaller norm go apart from the others, since their series is short
MODERATE = 0.45  # so do those that are below this, up to which the series is used at all
LARGE_SIDE = 24  # from this side, a norm comes from the square, and many powers take much memory


class Power(NamedTuple):
    """A stack of matrices."""

    norm: float  # no eigenvalue is larger
    side: int


SERIES = Route[Power](
    "binomial series",
    cost="at most 13 matrix products",
    accuracy=1e-11,
    is_valid=lambda power: power.norm < MODERATE,
    pays=lambda power: power.side < LARGE_SIDE or power.norm < 3 * SLIGHT,
)
EIGENVECTORS = Route[Power]("eigenvectors", cost="about 30 matrix products", accuracy=1e-11)
POWER = SERIES, EIGENVECTORS

STEPS = HAT, BLOCK, FORM, ROOT, POWER
