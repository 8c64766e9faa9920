// Weights with prior variances v, each mapped alone: non-centred where gram is zero, and ever
// more centred as it grows. Adds their prior and the Jacobian.
vector transport_each_lp(vector e, vector gram, vector slope, vector v) {
  vector[rows(e)] kept = inv(1 + v .* gram);
  vector[rows(e)] spread = sqrt(v);
  vector[rows(e)] z = kept .* spread .* slope + sqrt(kept) .* e;
  target += 0.5 * (sum(log(kept)) - dot_self(z));
  return spread .* z;
}
