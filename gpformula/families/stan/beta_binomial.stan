// The beta-binomial log probability of each row, by its mean and precision.
vector beta_binomial_rows(vector y, vector trials, vector logit_mu, vector phi) {
  vector[rows(y)] a = phi .* inv_logit(logit_mu);
  vector[rows(y)] b = phi .* inv_logit(-logit_mu);
  return lgamma(y + a) - lgamma(a) + lgamma(trials - y + b) - lgamma(b)
         - lgamma(trials + phi) + lgamma(phi) + lchoose(trials, y);
}
