// The beta log density of each row, by its mean and precision.
vector beta_rows(vector y, vector logit_mu, vector phi) {
  vector[rows(y)] a = phi .* inv_logit(logit_mu);
  vector[rows(y)] b = phi .* inv_logit(-logit_mu);
  return (a - 1) .* log(y) + (b - 1) .* log1m(y) - lgamma(a) - lgamma(b) + lgamma(phi);
}
