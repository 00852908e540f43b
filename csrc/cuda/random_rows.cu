// Gaussian rows that depend only on the key, the node and the column.
#include "common.cuh"

KERNEL random_rows(const float* quantiles, const float* scale, i64 n, i64 column,
                   i64 width, i64 key, float* floats, signed char* bytes) {
  const i64 k = thread_id();
  if (k >= n * width) return;
  const i64 node = k / width;
  const unsigned bits = mix(mix(node ^ key) + unsigned(column + k % width) * kGolden);
  const float value = quantiles[bits >> 20] * scale[node];
  if (floats) {
    floats[k] = value;
  } else {
    bytes[k] = to_byte(value);
  }
}
