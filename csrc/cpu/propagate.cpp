// Weighted neighbour sums of float rows of any width.
#include "common.h"

namespace {

struct Product {
  Csr g;
  const float *value, *x;
  int64_t width, ahead;
  bool loop;

  // A row of `Lines` cache lines is summed in registers.
  template <int Lines>
  void sum(int64_t i, float scale, float* out) const {
    const int64_t last = g.num_entries() - 1, end = g.rowptr[i - g.first + 1];
    Line total[Lines] = {};
    for (int l = 0; l < Lines && loop; ++l)
      total[l] += line_at(x + i * width + l * kLanes);
    for (int64_t e = g.rowptr[i - g.first]; e < end; ++e) {
      const float* next = x + g.col[std::min(e + ahead, last)] * width;
      const float *row = x + g.col[e] * width, w = value ? value[e] : 1.f;
      for (int l = 0; l < Lines; ++l)
        prefetch(next + l * kLanes), total[l] += line_at(row + l * kLanes) * w;
    }
    for (int l = 0; l < Lines; ++l) (total[l] * scale).store(out + l * kLanes);
  }

  // Any width, summed in memory.
  void sum_any(int64_t i, float scale, float* out) const {
    const int64_t last = g.num_entries() - 1, lines = ceil_div(width, kLanes);
    for (int64_t c = 0; c < width; ++c) out[c] = loop ? x[i * width + c] : 0.f;
    for (int64_t e = g.rowptr[i - g.first]; e < g.rowptr[i - g.first + 1]; ++e) {
      // The hardware fetches the rest of a wide row once it sees it begin.
      const float* next = x + g.col[std::min(e + ahead, last)] * width;
      for (int l = 0; l < std::min<int64_t>(lines, 4); ++l) prefetch(next + l * kLanes);
      const float *row = x + g.col[e] * width, w = value ? value[e] : 1.f;
      int64_t c = 0;
      for (; c + kLanes <= width; c += kLanes) line_at(out + c) += line_at(row + c) * w;
      for (; c < width; ++c) out[c] += row[c] * w;
    }
    for (int64_t c = 0; c < width; ++c) out[c] *= scale;
  }
};

}  // namespace

API propagate(const Csr* graph, const float* value, const float* x, int64_t width,
              const float* scale, int64_t loop, const int32_t* nodes, int64_t count,
              float* out, int64_t threads) {
  const int64_t lines = ceil_div(width, kLanes);
  const Product p{*graph, value, x, width, std::max<int64_t>(4, 24 / lines), loop != 0};
  const int64_t grain = grain_for(count, count * p.g.row_cost() * lines, threads);
  return guarded([&] {
    parallel_for(count, grain, threads, [=](int64_t lo, int64_t hi, int) {
      for (int64_t k = lo; k < hi; ++k) {
        const int64_t i = nodes ? nodes[k] : p.g.first + k;
        float* row = out + k * width;
        width == kLanes       ? p.sum<1>(i, scale[i], row)
        : width == 2 * kLanes ? p.sum<2>(i, scale[i], row)
        : width == 4 * kLanes ? p.sum<4>(i, scale[i], row)
                              : p.sum_any(i, scale[i], row);
      }
    });
    return 0;
  });
}
