"""The one cost model: nominal seconds on one core, from counts alone.

Every choice of effort compares these, never the clock, so that a seed fixes the result. The
constants are rounded timings on an ordinary processor; a choice turns on their ratios only.
"""

#: A short run of NumPy calls on small arrays.
CALLS = 2e-5
#: One entry of an array in an elementwise pass, or of a matrix in its product with a vector.
ENTRY = 1e-9
#: One multiplication and addition in a product of matrices.
PRODUCT = 5e-11
#: One row's log density and gradient, for one predictor.
ROW = 3e-8
#: Reading a Stan program and starting its chains.
STAN_START = 0.3


def dense(width: float) -> float:
    """Scaling and factorising one matrix."""
    return 4 * ENTRY * width**2 + PRODUCT * width**3 / 3


def dense_root(width: float, functions: float, among: float) -> float:
    """A root of this width from that many variances, applied to a matrix `among` wide."""
    return dense(width) + PRODUCT * width**2 * (functions + 2 * among)


def levels(count: float, rank: float, own: float, shared: float) -> float:
    """Eliminating `count` levels, each of `rank` rows and `own` weights, beside `shared` ones.

    Its many calls are shared among the proposals that are evaluated together.
    """
    products = rank * (rank * (2 * own + shared) + shared**2 / 2)
    return CALLS / 2 + count * (
        100 * ENTRY + 5 * dense(rank) + 2 * ENTRY * rank * (own + shared) + PRODUCT * products
    )


def sparse(products: float, entries: float, solves: float) -> float:
    """A sparse factorisation of so many `products`, and solves with its factor of `entries`."""
    return 12 * CALLS + ENTRY * (products + entries * (20 + 3 * solves))


def interpolated(entries: float, size: float, columns: float) -> float:
    """The same from a table: the factor of `entries`, and `columns` solutions of this `size`."""
    return 30 * CALLS + ENTRY * (20 * entries + 10 * size * columns)


def markov(times: float, order: int, width: float, rank: float, columns: float) -> float:
    """A banded factorisation of states with `width` functions, and solves for so many `columns`.

    If the rows span only `rank` directions, it may first turn to those.
    """

    def banded(size: float) -> float:
        band = (2 * order - 1) * size
        products = PRODUCT * (band**2 + (columns + 1) * (2 * band + columns / 2))
        return order * size * (50 * ENTRY + 4 * ENTRY * band + products)

    turned = banded(rank) + 2 * PRODUCT * rank**3 + 4 * ENTRY * rank**2
    turning = 4 * CALLS + 8 * PRODUCT * width * rank**2
    return 10 * CALLS + min(times * banded(width), times * turned + turning)


def cross_products(rows: float, width: float) -> float:
    """Forming X'WX."""
    return rows * width * (4 * ENTRY + PRODUCT * width / 2)


def likelihood(rows: float, predictors: int, width: float) -> float:
    """The log likelihood and its gradient in `width` weights a row."""
    return rows * (ROW * predictors + ENTRY * width / 3)


def stan_gradient(value: float) -> float:
    """A gradient in Stan, of algebra whose value alone takes these seconds in NumPy."""
    return CALLS + 8 * value


def field(sites: float, neighbours: int | None, columns: float) -> float:
    """Evaluating a kernel at its sites, factorising it, and whitening so many columns."""
    products = PRODUCT * sites * columns**2 / 2
    if neighbours is None:
        return 5 * CALLS + 2 * dense(sites) + PRODUCT * sites**2 * columns + products
    size = neighbours + 1
    per_site = ENTRY * (size**3 / 10 + 4 * size**2 + size * columns / 2)
    return size * CALLS + sites * per_site + products


def field_fit(sites: float, neighbours: int | None, columns: float, latent: bool) -> float:
    """A whole fit: a few hundred whitenings for a pilot and an emulator, or else whole chains."""
    if not latent:
        return 400 * field(sites, neighbours, columns) + 5_000 * dense(columns)
    if neighbours is None:
        return 5_000 * (field(sites, None, 0) + dense_root(sites, 0, 2 * (sites + columns)))
    # These are the sparse factor's multiplications and entries on a map.
    products, entries = neighbours**2 * sites**1.5, neighbours * sites**1.25
    each_draw = field(sites, neighbours, 0) + interpolated(entries, sites, 0)
    return 400 * sparse(products, entries, 0) + 5_000 * each_draw
