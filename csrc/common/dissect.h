// What `Ops.dissect` does with a subset once 2-means has split it.
#pragma once

#include "base.h"

constexpr int kFreeLevels = 48;  // `FREE_LEVELS` in ops/common.py

struct Dissection {
  int* cuts;  // [3, n], as `Cuts`
  i64 n, smallest;
  double closest;

  // Calls queue(start, size) if the subset is to be split.
  template <class F>
  SHARED void offer(i64 start, i64 size, F queue) const {
    if (size > smallest) queue(start, size);
  }

  template <class F>
  SHARED void split(i64 level, i64 start, i64 size, i64 left, float distance,
                    F queue) const {
    if (distance <= float(closest)) return;
    if (left == 0 || left == size || level > kFreeLevels) left = size / 2;
    int* cut = cuts + start + left;
    cut[0] = level, cut[n] = start, cut[2 * n] = size;
    offer(start, left, queue), offer(start + left, size - left, queue);
  }
};
