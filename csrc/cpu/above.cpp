// Which side of its own plane each row lies on.
#include <numeric>

#include "rows.h"

namespace {

template <class R>
void sides(R r, const void* x, bool as_int8, const float* planes, const int32_t* which,
           int64_t lo, int64_t hi, uint8_t* out) {
  const int64_t d = r.width();
  std::vector<float> rows(kBatch * d);
  for (int32_t nodes[kBatch]; lo < hi; lo += kBatch) {
    const int64_t count = std::min(kBatch, hi - lo);
    std::iota(nodes, nodes + count, lo);
    fetch(x, as_int8, r, nodes, count, rows.data());
    for (int64_t j = 0; j < count; ++j) {
      const float* plane = planes + which[lo + j] * (d + 1);
      out[lo + j] = r.dot(&rows[j * d], plane) > plane[d];
    }
  }
}

}  // namespace

API above(const void* x, int64_t as_int8, int64_t width, int64_t n, const float* planes,
          const int32_t* which, uint8_t* out, int64_t threads) {
  const int64_t grain = grain_for(n, n * ceil_div(width, kLanes), threads);
  return guarded([&] {
    parallel_for(n, grain, threads, [=](int64_t lo, int64_t hi, int) {
      width == kLanes
          ? sides(Rows<kLanes>{width}, x, as_int8, planes, which, lo, hi, out)
          : sides(Rows<0>{width}, x, as_int8, planes, which, lo, hi, out);
    });
    return 0;
  });
}
