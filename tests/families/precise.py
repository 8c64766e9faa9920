"""Each family's density, cdf and survival function in mpmath, from the textbook formulas."""

import mpmath as mp


def expit(x):
    return 1 / (1 + mp.exp(-x))


def series(term, ratio):
    """A sum of positive terms, where ratio(k) takes term k to the next."""
    total, k = term, 0
    while term > total * mp.eps:
        term *= ratio(k)
        total, k = total + term, k + 1
    return total


def beta_below(a, b, x):
    first = x**a * (1 - x) ** b / (a * mp.beta(a, b))
    return series(first, lambda k: (a + b + k) * x / (a + 1 + k))


def beta_tails(a, b, x):
    """By the hypergeometric series of the smaller tail, or if that is slow, of the other."""
    if x > (a + 1) / (a + b + 2):
        return beta_tails(b, a, 1 - x)[::-1]
    if x > 0.99 and (a + b) * (1 - x) < 200:
        with mp.extradps(100):
            above = beta_below(b, a, 1 - x)
            return 1 - above, above
    below = beta_below(a, b, x)
    return below, 1 - below


def gamma_tails(a, x):
    if x > a + 10 * mp.sqrt(a) + 50:
        above = mp.gammainc(a, x, regularized=True)
        return 1 - above, above
    below = series(x**a * mp.exp(-x) / mp.gamma(a + 1), lambda k: x / (a + 1 + k))
    return below, 1 - below


def gaussian(y, mu, sigma):
    return mp.npdf(y, mu, sigma), mp.ncdf(y, mu, sigma), mp.ncdf(mu, y, sigma)


def lognormal(y, mu, sigma):
    density, below, above = gaussian(mp.log(y), mu, sigma)
    return density / y, below, above


def student(y, mu, sigma, nu):
    x = nu / (nu + ((y - mu) / sigma) ** 2)
    tail = beta_tails(nu / 2, mp.mpf(0.5), x)[0] / 2
    density = x ** ((nu + 1) / 2) / (mp.sqrt(nu) * mp.beta(nu / 2, 0.5) * sigma)
    return (density, tail, 1 - tail) if y < mu else (density, 1 - tail, tail)


def asym_laplace(y, mu, sigma, quantile):
    q, z = quantile, (y - mu) / sigma
    decay = mp.exp(-z * (q - (z < 0)))
    tails = (q * decay, 1 - q * decay) if z < 0 else (1 - (1 - q) * decay, (1 - q) * decay)
    return q * (1 - q) / sigma * decay, *tails


def skew_normal(y, mu, sigma, alpha):
    """The tail on z's side is an integral over the directions of a wedge in the plane."""
    mean = mp.sqrt(2 / mp.pi) * alpha / mp.hypot(1, alpha)
    scale = sigma / mp.sqrt(1 - mean**2)
    z = mean + (y - mu) / scale
    start = alpha if z < 0 else -alpha
    peak = max(start, 0)
    cuts = [peak + k / abs(z) / (1 + abs(z) * peak) for k in (0, 4, 30)]
    with mp.workdps(40):
        area = mp.quad(
            lambda x: mp.exp(-(z**2) * (x**2 - peak**2) / 2) / (1 + x**2),
            [*[start] * (start < 0), *cuts, mp.inf],
        )
    tail = area * mp.exp(-(z**2) * (1 + peak**2) / 2) / mp.pi
    density = 2 * mp.npdf(z) * mp.ncdf(alpha * z) / scale
    return (density, tail, 1 - tail) if z < 0 else (density, 1 - tail, tail)


def sinh_arcsinh(y, mu, sigma, skew, tail):
    inner = tail * mp.asinh((y - mu) / sigma) - skew
    density, below, above = gaussian(mp.sinh(inner), 0, 1)
    return density * tail * mp.cosh(inner) / mp.hypot(sigma, y - mu), below, above


def box_cox_t(y, mu, sigma, power, nu=None):
    def law(z):
        return student(z, 0, mp.mpf(1), nu) if nu else gaussian(z, 0, 1)

    power = power or mp.mpf(10) ** -60
    density, below, above = law(mp.expm1(power * mp.log(y / mu)) / (power * sigma))
    lost = law(-1 / (sigma * abs(power)))[1] if abs(power) > 1e-9 else 0
    below, above = (below - lost, above) if power > 0 else (below, above - lost)
    return [x / (1 - lost) for x in (density * (y / mu) ** power / (y * sigma), below, above)]


box_cox_normal = box_cox_t


def gamma(y, mu, shape):
    x = shape * y / mu
    return x**shape * mp.exp(-x) / (mp.gamma(shape) * y), *gamma_tails(shape, x)


def weibull(y, mu, shape):
    hazard = (y * mp.gamma(1 + 1 / shape) / mu) ** shape
    return shape * hazard / y * mp.exp(-hazard), -mp.expm1(-hazard), mp.exp(-hazard)


def beta(y, mu, phi):
    a, b = mu * phi, (1 - mu) * phi
    return y ** (a - 1) * (1 - y) ** (b - 1) / mp.beta(a, b), *beta_tails(a, b, y)


def poisson(y, mu):
    return mu**y * mp.exp(-mu) / mp.factorial(y), *gamma_tails(y + 1, mu)[::-1]


def negbinomial(y, mu, shape):
    x = shape / (shape + mu)
    return mp.binomial(y + shape - 1, y) * x**shape * (1 - x) ** y, *beta_tails(shape, y + 1, x)


def binomial(y, mu, trials):
    density = mp.binomial(trials, y) * mu**y * (1 - mu) ** (trials - y)
    return density, *beta_tails(trials - y, y + 1, 1 - mu)


def bernoulli(y, mu):
    return (mu if y else 1 - mu,)


def beta_binomial(y, mu, phi, trials):
    a, b, n, y = mu * phi, (1 - mu) * phi, int(trials), int(y)
    terms = [mp.binomial(n, k) * mp.beta(a + k, b + n - k) / mp.beta(a, b) for k in range(n + 1)]
    return terms[y], sum(terms[: y + 1]), sum(terms[y + 1 :])


def tweedie(y, mu, phi, power):
    """Every term from the first, until far past both the Poisson mean and the peak at y."""
    mean, shape = mu ** (2 - power) / (phi * (2 - power)), (2 - power) / (power - 1)
    if not y:
        return mp.exp(-mean), mp.exp(-mean), -mp.expm1(-mean)
    last = mean * max(y / mu, 1) ** (2 - power)
    totals, amount = [0, mp.exp(-mean), 0], shape * phi * (power - 1) * mu ** (power - 1)
    for j in range(1, int(last + 9 * mp.sqrt(last) + 15)):
        share = mean**j * mp.exp(-mean) / mp.factorial(j)
        parts = gamma(y, j * amount, j * shape)
        totals = [total + share * part for total, part in zip(totals, parts, strict=True)]
    return totals


def mixed(law, y, zero, rest, one=0):
    if y == 0:
        return zero, zero, rest + one
    density, below, above = law()
    return rest * density, zero + rest * below, one + rest * above


def zero_inflated(counts):
    def law(y, zi, **others):
        density, below, above = counts(y, **others)
        return (1 - zi) * density + zi * (y == 0), zi + (1 - zi) * below, (1 - zi) * above

    return law


def hurdle(positive, whole=False):
    def law(y, hu, **others):
        def above_zero():
            density, below, above = positive(y, **others)
            zero, _, some = positive(0 * y, **others) if whole else (0, 0, 1)
            return density / some, (below - zero) / some, above / some

        return mixed(above_zero, y, hu, 1 - hu)

    return law


def zero_one_inflated_beta(y, mu, phi, zoi, coi):
    return mixed(lambda: beta(y, mu, phi), y, zoi * (1 - coi), 1 - zoi, zoi * coi)


def ordered_beta(y, mu, phi, cutzero, cutone):
    eta = mp.log(mu / (1 - mu))
    zero, one = expit(cutzero - eta), expit(eta - cutzero - mp.exp(cutone))
    return mixed(lambda: beta(y, mu, phi), y, zero, 1 - zero - one, one)


zero_inflated_poisson, zero_inflated_negbinomial = map(zero_inflated, (poisson, negbinomial))
hurdle_poisson, hurdle_negbinomial = hurdle(poisson, True), hurdle(negbinomial, True)
hurdle_gamma, hurdle_lognormal = map(hurdle, (gamma, lognormal))
