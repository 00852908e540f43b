// Gaussian rows that depend only on the key, the node and the column.
#include "common.h"

API random_rows(const float* quantiles, const float* scale, int64_t n, int64_t column,
                int64_t width, int64_t key, int64_t as_int8, void* out,
                int64_t threads) {
  constexpr int kBatch = 256;  // values made at a time
  const int64_t size = n * width;
  return guarded([&] {
    parallel_for(size, 16 * kBatch, threads, [=](int64_t lo, int64_t hi, int) {
      uint32_t bits[kBatch + kLanes];
      float values[kBatch + kLanes];
      for (int64_t i = lo / width, c = lo % width; lo < hi; lo += kBatch) {
        const int count = std::min<int64_t>(kBatch, hi - lo);
        for (int k = 0; k < count;) {  // a lane too many is overwritten next
          const uint32_t base = mix(i ^ key) + uint32_t(column + c) * kGolden;
          for (int l = 0; l < kLanes; ++l) bits[k + l] = base + l * kGolden;
          Line{Half{} + scale[i], Half{} + scale[i]}.store(values + k);
          const int step = std::min<int64_t>({kLanes, width - c, count - k});
          k += step, c += step;
          if (c == width) ++i, c = 0;
        }
        for (int k = 0; k < count; ++k) bits[k] = mix(bits[k]) >> 20;
        for (int k = 0; k < count; ++k) values[k] *= quantiles[bits[k]];
        if (as_int8) {
          to_bytes(values, count, static_cast<int8_t*>(out) + lo);
        } else {
          std::copy_n(values, count, static_cast<float*>(out) + lo);
        }
      }
    });
    return 0;
  });
}
