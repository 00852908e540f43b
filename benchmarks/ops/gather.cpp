// The least a layer must do: read one random row per entry.
#include <cstdint>

extern "C" int32_t gather(const int32_t* x, int64_t words, const int32_t* col,
                          int64_t size, int threads) {
  int32_t sum = 0;
#pragma omp parallel for reduction(^ : sum) num_threads(threads)
  for (int64_t e = 0; e < size - 32; ++e) {
    __builtin_prefetch(x + col[e + 32] * words);
    sum ^= x[col[e] * words];
  }
  return sum;
}
