// Gaussian rows that depend only on the key, the node and the column.
#include "common.h"

API random_rows(const float* quantiles, const float* scale, int64_t n, int64_t column,
                int64_t width, int64_t key, float* out, int64_t threads) {
  return guarded([&] {
    const int64_t grain = grain_for(n, n * width / 4, threads);
    parallel_for(n, grain, threads, [=](int64_t lo, int64_t hi, int) {
      for (int64_t i = lo; i < hi; ++i) {
        const uint32_t base = mix(i ^ key) + uint32_t(column) * 0x9e3779b9u;
        const float factor = scale[i];
        float* row = out + i * width;
#pragma omp simd simdlen(16)
        for (int c = 0; c < int(width); ++c) {
          row[c] = quantiles[int(mix(base + c * 0x9e3779b9u) >> 20)] * factor;
        }
      }
    });
    return 0;
  });
}
