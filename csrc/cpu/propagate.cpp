// Weighted neighbour sums of float rows of any width.
#include "common.h"

API propagate(const Csr* graph, const float* value, const float* x, int64_t width,
              const float* scale, int64_t loop, const int32_t* nodes, int64_t count,
              float* out, int64_t threads) {
  const Csr g = *graph;
  const int64_t last = g.num_entries() - 1, lines = ceil_div(width, kLanes);
  const int64_t ahead = std::max<int64_t>(4, 24 / lines);
  const int64_t grain = grain_for(count, count * g.row_cost() * lines, threads);
  return guarded([&] {
    parallel_for(count, grain, threads, [=](int64_t lo, int64_t hi, int) {
      for (int64_t k = lo; k < hi; ++k) {
        const int64_t i = nodes ? nodes[k] : g.first + k;
        float* sum = out + k * width;
        for (int64_t c = 0; c < width; ++c) sum[c] = loop ? x[i * width + c] : 0.f;
        for (int64_t e = g.rowptr[i - g.first]; e < g.rowptr[i - g.first + 1]; ++e) {
          // The hardware fetches the rest of a wide row once it sees it begin.
          const float* next = x + g.col[std::min(e + ahead, last)] * width;
          for (int l = 0; l < std::min<int64_t>(lines, 4); ++l)
            prefetch(next + l * kLanes);
          const float* row = x + g.col[e] * width;
          const float w = value ? value[e] : 1.f;
          int64_t c = 0;
          for (; c + kLanes <= width; c += kLanes)
            line_at(sum + c) += line_at(row + c) * w;
          for (; c < width; ++c) sum[c] += row[c] * w;
        }
        for (int64_t c = 0; c < width; ++c) sum[c] *= scale[i];
      }
    });
    return 0;
  });
}
