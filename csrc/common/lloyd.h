// A call of `Ops.lloyd` or `Ops.centres`, and its exact sums.
#pragma once

#include "base.h"

constexpr float kUnit = 1 << 24;  // `UNIT` in ops/common.py

// Every field has eight bytes.
struct Means {
  const float* x;
  i64 n, width, count;
  int* labels;
  float* centres;
  const i64 *batch, *first;  // null for one graph
  i64* sums;                 // [summed + 1, count], zeroed; the last row is the sizes
  i64 summed;                // `width`, or 0 if the centres stay as they are

  SHARED int begin(i64 i) const { return batch ? first[batch[i]] : 0; }
  SHARED int end(i64 i) const { return batch ? first[batch[i] + 1] : count; }

  // Calls add(place in `sums`, value) to add row i to cluster k, or take it away.
  template <class F>
  SHARED void enter(i64 i, i64 k, int sign, F add) const {
    for (i64 c = 0; c < summed; ++c)
      add(c * count + k, sign * i64(RINT(x[i * width + c] * kUnit)));
    add(summed * count + k, sign);
  }

  SHARED void place(i64 k, i64 c) const {
    const i64 size = sums[width * count + k];
    centres[k * width + c] =
        size ? float(sums[c * count + k] / double(kUnit) / size) : float_of(0x7f800000);
  }
};
