// The log probability of each row's class, from the logits of the cumulative probabilities
// just below and at that class.
vector cumulative_rows(vector below, vector through) {
  return log1m_exp(below - through) - log1p_exp(below) - log1p_exp(-through);
}
