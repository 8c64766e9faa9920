// The Bernoulli log probability of each row.
vector bernoulli_rows(vector y, vector logit_mu) {
  return -log1p_exp((1 - 2 * y) .* logit_mu);
}
