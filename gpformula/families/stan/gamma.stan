// The gamma log density of each row, by its mean.
vector gamma_rows(vector y, vector log_mu, vector shape) {
  vector[rows(y)] log_ratio = log(y) - log_mu;
  return shape .* (log_ratio - exp(log_ratio)) + (shape .* log(shape) - lgamma(shape)) - log(y);
}
