// The binomial log probability of each row.
vector binomial_rows(vector y, vector trials, vector logit_mu) {
  return y .* logit_mu - trials .* log1p_exp(logit_mu) + lchoose(trials, y);
}
