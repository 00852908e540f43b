// Weights as integers, with their sums by row.
#include <numeric>

#include "../common/weights.h"
#include "solve.h"

constexpr int64_t kRows = 32;  // rounded in one loop, and then summed from cache

// `exact` has floats of `bytes`. Returns the sum of `Rounding::square`.
API fixed_point(const int64_t* rowptr, int64_t rows, const void* exact, int64_t bytes,
                double largest, int64_t room, int64_t* weight, int64_t* degree,
                int64_t threads) {
  const Rounding rounding{largest, room};
  std::atomic<int64_t> squares{0};
  const auto run = [&](const auto* from) {
    parallel_for(rows, grain_for(rows, (rowptr[rows] - rowptr[0]) / 4, threads),
                 threads, [=, &squares](int64_t lo, int64_t hi, int) {
                   const Rounding round = rounding;
                   int64_t own = 0;
                   for (; lo < hi; lo += kRows) {
                     const int64_t last = std::min(lo + kRows, hi);
                     for (int64_t e = rowptr[lo], end = rowptr[last]; e < end; ++e)
                       own += round.square(weight[e] = round(from[e]));
                     for (int64_t i = lo; i < last; ++i)
                       degree[i] = std::accumulate(weight + rowptr[i],
                                                   weight + rowptr[i + 1], int64_t(0));
                   }
                   squares += own;
                 });
    return squares.load();
  };
  return guarded([&] { return with_floats(exact, bytes, run); });
}

// `sums` gets each row's weight inside its block, and then each row's whole weight.
API exact_sums(const Csr* graph, const void* exact, int64_t bytes, double largest,
               int64_t room, const int32_t* wide, int64_t* sums, int64_t threads) {
  const Csr g = *graph;
  const Rounding round{largest, room};
  const int64_t grain = grain_for(g.num_rows, g.num_entries() / 4, threads);
  return with_narrow(wide, g.num_nodes, [&](const auto* labels) {
    return with_floats(exact, bytes, [&](const auto* from) {
      parallel_for(g.num_rows, grain, threads, [=](int64_t lo, int64_t hi, int) {
        for (int64_t i = lo; i < hi; ++i) {
          int64_t inside = 0, all = 0;
          g.stream(i, from);
#pragma GCC unroll 4
          for (int64_t e = g.rowptr[i], end = g.rowptr[i + 1]; e < end; ++e) {
            const int64_t w = round.finely(from[e]);
            inside += w & -int64_t(labels[g.col[e]] == labels[i]), all += w;
          }
          sums[i] = inside, sums[g.num_rows + i] = all;
        }
      });
      return 0;
    });
  });
}
