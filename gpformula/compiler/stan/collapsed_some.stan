// As collapsed(), where only the weights `free` are integrated out and the others equal their mean.
real collapsed_some(matrix sums, vector m, vector ratio, real noise, array[] int free) {
  vector[rows(m) + 1] about_mean = append_row(-m, 1);
  vector[rows(m) + 1] b = sums * about_mean;
  matrix[size(free), size(free)] L = cholesky_decompose(add_diag(sums[free, free], inv(ratio[free])));
  real misfit = dot_product(about_mean, b) - dot_self(mdivide_left_tri_low(L, b[free]));
  return -sum(log(diagonal(L))) - 0.5 * (sum(log(ratio[free])) + misfit / noise);
}
