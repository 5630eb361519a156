/* One term of a Chebyshev series, in one pass over the vectors. recurrence.py lays out the stripes. */

int lanes(void) { return LANES; }

/* `starts` says where the stripes of each group of rows begin, and `columns` holds the first of each stripe.
   `after` comes in as the product with the entries that lie in no stripe. */
void advance(int64_t size, const int64_t *starts, const int32_t *columns, const double *entries,
             const double *before, const double *term, double *after, double *total,
             double scale, double weight) {
  int64_t row = 0;
  for (; row + LANES <= size; row += LANES, starts++) {
    vec sum = load(after + row);
    for (int64_t k = starts[0]; k < starts[1]; k++) sum += load(entries + k * LANES) * load(term + columns[k]);
    *(loose_vec *)(after + row) = sum = scale * sum - load(before + row);
    *(loose_vec *)(total + row) += weight * sum;
  }
  for (; row < size; row++) {
    after[row] = scale * after[row] - before[row];
    total[row] += weight * after[row];
  }
}
