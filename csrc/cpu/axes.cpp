// The second moments of each graph's rows, and rows times their graph's matrix.
#include "../common/axes.h"

#include "common.h"

namespace {

// out[c] = the sum over k of factor[k * step] * rows[k * width + c], in that order.
void combine(const float* factor, int64_t step, const float* rows, int64_t count,
             int64_t width, float* out) {
  int64_t c = 0;
  for (; c + kLanes <= width; c += kLanes) {
    Line sum = {};
    for (int64_t k = 0; k < count; ++k)
      sum += line_at(rows + k * width + c) * factor[k * step];
    sum.store(out + c);
  }
  for (; c < width; ++c) {
    out[c] = 0;
    for (int64_t k = 0; k < count; ++k)
      out[c] += rows[k * width + c] * factor[k * step];
  }
}

}  // namespace

API moments(const Moments* call, int64_t threads) {
  const Moments m = *call;
  const int64_t d = m.width, pieces = m.first_piece(m.ranges), cells = m.ranges * d * d;
  return guarded([&] {
    parallel_for(pieces, grain_for(pieces, m.ptr[m.ranges] * d, threads), threads,
                 [&](int64_t p, int64_t hi, int) {
                   for (int64_t begin, end; p < hi; ++p) {
                     m.rows_of(p, begin, end);
                     const float* rows = m.x + std::min(begin, end) * d;
                     for (int64_t r = 0; r < d; ++r)
                       combine(rows + r, d, rows, end - begin, d,
                               m.pieces + (p * d + r) * d);
                   }
                 });
    parallel_for(cells, grain_for(cells, pieces * d * d / 8, threads), threads,
                 [&](int64_t at, int64_t hi, int) {
                   for (; at < hi; ++at) m.add_pieces(at);
                 });
    return 0;
  });
}

API along(const float* x, int64_t n, int64_t width, const int64_t* owner,
          const float* axes, int64_t count, float* out, int64_t threads) {
  return guarded([&] {
    parallel_for(n, grain_for(n, n * width, threads), threads,
                 [&](int64_t i, int64_t hi, int) {
                   for (; i < hi; ++i)
                     combine(x + i * width, 1, axes + owner[i] * width * count, width,
                             count, out + i * count);
                 });
    return 0;
  });
}
