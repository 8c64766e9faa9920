// A Box-Cox power, moved just off 0, where the transform is 0 / 0.
real off_zero(real x) {
  return x + 1e-10 * exp(-square(1e10 * x));
}

vector off_zero(vector x) {
  return x + 1e-10 * exp(-square(1e10 * x));
}

// The Box-Cox transform of y / mu, from its log, in units of sigma.
vector box_cox_z(vector log_ratio, vector sigma, vector power) {
  return expm1(log_ratio ./ inv(off_zero(power))) ./ off_zero(power) ./ sigma;
}

// The log density of each row when its Box-Cox transform is normal, within the transform's range.
vector box_cox_normal_rows(vector y, vector log_mu, vector sigma, vector power) {
  vector[rows(y)] log_ratio = log(y) - log_mu;
  return power .* log_ratio - 0.5 * square(box_cox_z(log_ratio, sigma, power)) - log(y)
         - (log(sigma) + 0.5 * log(2 * pi())
            + log1m(0.5 * erfc(exp(-log(sigma) - log(abs(off_zero(power)))) / sqrt2())));
}

// The log of the probability that a t lies below a limit, computed once if all rows share it.
real log_kept_by_t(real limit, real degrees) {
  return student_below(limit, degrees);
}

vector log_kept_by_t(vector limit, real degrees) {
  vector[rows(limit)] result;
  for (i in 1:rows(limit)) {
    result[i] = student_below(limit[i], degrees);
  }
  return result;
}

vector log_kept_by_t(real limit, vector degrees) {
  vector[rows(degrees)] result;
  for (i in 1:rows(degrees)) {
    result[i] = student_below(limit, degrees[i]);
  }
  return result;
}

vector log_kept_by_t(vector limit, vector degrees) {
  vector[rows(limit)] result;
  for (i in 1:rows(limit)) {
    result[i] = student_below(limit[i], degrees[i]);
  }
  return result;
}

// The same density when the transform has a t distribution.
vector box_cox_t_rows(vector y, vector log_mu, vector sigma, vector power, vector nu) {
  vector[rows(y)] log_ratio = log(y) - log_mu;
  vector[rows(y)] decay = log1p(square(box_cox_z(log_ratio, sigma, power)) ./ nu);
  return power .* log_ratio - 0.5 * (nu .* decay + decay) - log(y)
         - (lbeta(0.5 * nu, 0.5) + 0.5 * log(nu) + log(sigma)
            + log_kept_by_t(exp(-log(sigma) - log(abs(off_zero(power)))), nu));
}

// The log of the Box-Cox normal distribution function. A positive power cuts the lower tail, and
// just above the cut the midpoint rule stands in for a difference.
real box_cox_normal_below(real log_ratio, real s, real given) {
  real lambda = off_zero(given);
  real limit = inv(s * abs(lambda));
  real log_width = lambda * log_ratio + log(limit);
  real result = normal_below(expm1(lambda * log_ratio) / (lambda * s));
  if (lambda > 0) {
    if (log_width + log1p(limit) < log(1e-4)) {
      result = log_width - 0.5 * (square(exp(log_width) / 2 - limit) + log(2 * pi()));
    } else {
      result = log_diff_exp(result, normal_below(-limit));
    }
  }
  return result - normal_below(limit);
}

// The same with a t distribution.
real box_cox_t_below(real log_ratio, real s, real given, real degrees) {
  real lambda = off_zero(given);
  real limit = inv(s * abs(lambda));
  real log_width = lambda * log_ratio + log(limit);
  real result = student_below(expm1(lambda * log_ratio) / (lambda * s), degrees);
  if (lambda > 0) {
    if (log_width + log1p(limit) < log(1e-4)) {
      result = log_width - lbeta(degrees / 2, 0.5) - 0.5 * log(degrees)
               - (degrees + 1) / 2 * log1p(square(exp(log_width) / 2 - limit) / degrees);
    } else {
      result = log_diff_exp(result, student_below(-limit, degrees));
    }
  }
  return result - student_below(limit, degrees);
}
