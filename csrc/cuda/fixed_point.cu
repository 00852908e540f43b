// Weights as integers, with their sums by row.
#include "../common/weights.h"
#include "rows.cuh"

// One of `narrow` and `wide` is null. `degree` and `squares` start zeroed.
KERNEL fixed_point(const i64* rowptr, i64 rows, const float* narrow, const double* wide,
                   double largest, i64 room, i64* weight, i64* degree, i64* squares) {
  const Rounding round{largest, room};
  i64 own = 0, row = 0, sum = 0;  // held back while the row stays
  for_entries({rowptr, nullptr, 0, rows}, [&](i64 node, i64 e) {
    if (node != row && sum != 0) add_to(degree + row, sum), sum = 0;
    const i64 w = weight[e] = round(narrow ? narrow[e] : wide[e]);
    row = node, sum += w, own += round.square(w);
  });
  if (sum != 0) add_to(degree + row, sum);
  own = Block::reduce(own, Sum());
  if (threadIdx.x == 0) add_to(squares, own);
}

// `sums` starts zeroed. It gets each row's weight inside its block, then its whole one.
KERNEL exact_sums(const i64* rowptr, const int* col, i64 rows, const float* narrow,
                  const double* wide, double largest, i64 room, const int* labels,
                  i64* sums) {
  const Rounding round{largest, room};
  i64 row = 0, inside = 0, all = 0;  // held back while the row stays
  const auto flush = [&] {
    if (all != 0) add_to(sums + row, inside), add_to(sums + rows + row, all);
    inside = all = 0;
  };
  for_entries({rowptr, col, 0, rows}, [&](i64 node, i64 e) {
    if (node != row) flush();
    const i64 w = round.finely(narrow ? narrow[e] : wide[e]);
    row = node, all += w, inside += labels[col[e]] == labels[node] ? w : 0;
  });
  flush();
}
