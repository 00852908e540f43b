// The second moments of each graph's rows, and rows times their graph's matrix.
#include "../common/axes.h"
#include "common.cuh"

// A block for each piece.
KERNEL piece_moments(const float* x, i64 width, const i64* ptr, i64 ranges,
                     float* pieces, double* out) {
  i64 begin, end;
  Moments{x, width, ptr, ranges, pieces, out}.rows_of(blockIdx.x, begin, end);
  for (int at = threadIdx.x; at < width * width; at += kThreads) {
    const float *a = x + at / width, *b = x + at % width;
    float sum = 0;
    for (i64 i = begin; i < end; ++i) sum += a[i * width] * b[i * width];
    pieces[blockIdx.x * width * width + at] = sum;
  }
}

KERNEL add_moments(const float* x, i64 width, const i64* ptr, i64 ranges, float* pieces,
                   double* out) {
  if (thread_id() < ranges * width * width)
    Moments{x, width, ptr, ranges, pieces, out}.add_pieces(thread_id());
}

KERNEL along(const float* x, i64 n, i64 width, const i64* owner, const float* axes,
             i64 count, float* out) {
  const i64 i = thread_id() / count;
  if (i >= n) return;
  const float* axis = axes + owner[i] * width * count + thread_id() % count;
  float sum = 0;
  for (i64 k = 0; k < width; ++k) sum += x[i * width + k] * axis[k * count];
  out[thread_id()] = sum;
}
