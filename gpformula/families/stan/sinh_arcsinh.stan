// The sinh-arcsinh log density of each row.
vector sinh_arcsinh_rows(vector y, vector mu, vector sigma, vector skew, vector tail) {
  vector[rows(y)] x = (y - mu) ./ sigma;
  vector[rows(y)] squared = square(sinh(tail .* asinh(x) - skew));
  return 0.5 * (log1p(squared) - squared - log1p(square(x)))
         + (log(tail) - log(sigma) - 0.5 * log(2 * pi()));
}
