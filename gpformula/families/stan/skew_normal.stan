// The log of the standard normal distribution function, by its asymptotic series below -37.
vector normal_below_rows(vector t) {
  vector[rows(t)] w = inv_square(fmin(t, -37));
  real edge = inv_square(37);
  return log(0.5 * erfc(-fmax(t, -37) / sqrt2())) + 0.5 * (log(w / edge) - (inv(w) - 1369))
         + (log1m(w .* (1 - 3 * w .* (1 - 5 * w))) - log1m(edge * (1 - 3 * edge * (1 - 5 * edge))));
}

// The skew-normal log density of each row, by its mean and standard deviation.
vector skew_normal_rows(vector y, vector mu, vector sigma, vector alpha) {
  vector[rows(y)] centre = alpha .* rep_vector(sqrt(2 / pi()), rows(y)) ./ sqrt(1 + square(alpha));
  vector[rows(y)] spread = sqrt(1 - square(centre));
  vector[rows(y)] z = centre + spread .* (y - mu) ./ sigma;
  return normal_below_rows(alpha .* z) - 0.5 * square(z) + log(spread)
         - (log(sigma) + 0.5 * log(pi() / 2));
}

// log P(Z < -h) in the light tail of a standard skew-normal, for h and a from 0. Far out, where a
// difference with Owen's T loses its digits, it is a Gauss-Laguerre rule.
real skew_normal_light_tail(real h, real a) {
  vector[12] nodes = [
    0.1157221173580205, 0.6117574845151308, 1.512610269776419, 2.833751337743507,
    4.599227639418348, 6.844525453115177, 9.621316842456867, 13.00605499330635, 17.11685518746226,
    22.151090379397, 28.487967250984, 37.09912104446692
  ]';
  vector[12] sizes = [
    0.2647313710554365, 0.3777592758731421, 0.2440820113198791, 0.09044922221168182,
    0.02010238115463422, 0.002663973541865333, 0.0002032315926630013, 8.365055856819926e-06,
    1.668493876540921e-07, 1.342391030515004e-09, 3.061601635035102e-12, 8.148077467426094e-16
  ]';
  real rate = 1 + square(a);
  real result;
  if (square(h) * rate > 9) {
    real total = 0;
    for (k in 1:12) {
      real t = sqrt(square(h) + 2 * nodes[k] / rate);
      total += sizes[k] * exp(normal_below(-a * t) + 0.5 * square(a * t)) / t;
    }
    result = log(total / rate) - 0.5 * (rate * square(h) + log(pi() / 2));
  } else {
    result = log(0.5 * erfc(h / sqrt2()) - 2 * owens_t(h, a));
  }
  return result;
}

// The log of the distribution function of a skew-normal with mean 0 and standard deviation 1.
real skew_normal_below(real x, real a) {
  real centre = sqrt(2 / pi()) * a / sqrt(1 + square(a));
  real z = centre + sqrt(1 - square(centre)) * x;
  real h = z < 0 ? -z : z;
  real beyond = skew_normal_light_tail(h, a > 0 ? a : -a);
  if ((z < 0) != (a > 0)) {
    beyond = log_diff_exp(log(2) + normal_below(-h), beyond);
  }
  if (z >= 0) {
    beyond = log1m_exp(beyond);
  }
  return beyond;
}
