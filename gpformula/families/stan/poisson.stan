// The Poisson log probability of each row.
vector poisson_rows(vector y, vector log_mu) {
  return y .* log_mu - exp(log_mu) - lgamma(y + 1);
}
