// Log variances of the constant, the k cosines and the k sines of the periodic kernel.
// The ratios I_j(a) / I_(j-1)(a) come from their downward recurrence, which forgets its start.
// Stan's own function of order two or more sums a series whose length grows with a.
vector log_periodic_spectrum(int k, real lscale) {
  real a = inv_square(lscale);
  int top = k + 40;
  real step = 2 / a;
  vector[top] ratio;
  real next = a / (top + 0.5 + sqrt((top + 0.5) * (top + 1.5) + square(a)));
  for (i in 1:top) {
    next = inv((top + 1 - i) * step + next);
    ratio[top + 1 - i] = next;
  }
  vector[k] harmonics = log(2) + cumulative_sum(log(head(ratio, k)));
  real constant = log_modified_bessel_first_kind(0, a) - a;
  return constant + append_row(0, append_row(harmonics, harmonics));
}
