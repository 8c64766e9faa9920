// Weights with prior variances v, each mapped alone: non-centred where gram is zero, and ever
// more centred as it grows. After them comes e's log prior.
vector transport_each(vector e, vector gram, vector slope, vector v) {
  vector[rows(e)] kept = inv(1 + v .* gram);
  vector[rows(e)] spread = sqrt(v);
  vector[rows(e)] z = kept .* spread .* slope + sqrt(kept) .* e;
  return append_row(spread .* z, 0.5 * (sum(log(kept)) - dot_self(z)));
}
