// Arithmetic on rows of the embedding, with a fast path for 16 columns.
#pragma once

#include "common.h"

constexpr int64_t kBatch = 64;  // rows whose dot products are taken together

typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));

// The sums of neighbouring lanes, first those of `a` and then those of `b`.
inline Four add_pairs(Four a, Four b) {
  return Four{a[0], a[2], b[0], b[2]} + Four{a[1], a[3], b[1], b[3]};
}

// Row arithmetic. `Fixed` is the width when it is known at compile time, else 0.
template <int Fixed>
struct Rows {
  int64_t given;

  int64_t width() const { return Fixed ? Fixed : given; }

  float dot(const float* a, const float* b) const {
    Line lanes = {};
    int64_t c = 0;
    for (; c + kLanes <= width(); c += kLanes) lanes += line_at(a + c) * line_at(b + c);
    float sum = sum_lanes(lanes);
    for (; c < width(); ++c) sum += a[c] * b[c];
    return sum;
  }
  void add(float* sum, const float* row, float factor = 1.f) const {
    int64_t c = 0;
    for (; c + kLanes <= width(); c += kLanes)
      line_at(sum + c) += line_at(row + c) * factor;
    for (; c < width(); ++c) sum[c] += row[c] * factor;
  }
  // Each of consecutive rows times v. Adding up lanes costs less for many at once.
  void dots(const float* rows, int64_t count, const float* v, float* out) const {
    if (Fixed != kLanes) {
      for (int64_t j = 0; j < count; ++j) out[j] = dot(rows + j * width(), v);
      return;
    }
    const Line factor{line_at(v).low, line_at(v).high};
    const auto terms = [&](int64_t j) {
      const Line all = line_at(rows + j * kLanes) * factor;
      const Half h = all.low + all.high;
      return Four{h[0], h[1], h[2], h[3]} + Four{h[4], h[5], h[6], h[7]};
    };
    int64_t j = 0;
    for (; j + 4 <= count; j += 4) {
      *reinterpret_cast<Four*>(out + j) = add_pairs(
          add_pairs(terms(j), terms(j + 1)), add_pairs(terms(j + 2), terms(j + 3)));
    }
    for (; j < count; ++j) {
      const Four t = terms(j);
      out[j] = (t[0] + t[1]) + (t[2] + t[3]);
    }
  }
  // The sum of consecutive rows, each times its factor.
  void combine(const float* rows, const float* factor, int64_t count,
               float* sum) const {
    if (Fixed != kLanes) {
      clear(sum);
      for (int64_t j = 0; j < count; ++j) {
        if (factor[j] != 0) add(sum, rows + j * width(), factor[j]);
      }
      return;
    }
    Line even = {}, odd = {};
    for (int64_t j = 0; j + 1 < count; j += 2) {
      even += line_at(rows + j * kLanes) * factor[j];
      odd += line_at(rows + (j + 1) * kLanes) * factor[j + 1];
    }
    if (count % 2) even += line_at(rows + (count - 1) * kLanes) * factor[count - 1];
    (even + odd).store(sum);
  }
  void clear(float* row) const { std::fill(row, row + width(), 0.f); }

  // Puts the plane halfway between the two sides' means; returns their squared
  // distance. A plane is its normal followed by its offset.
  float place(float* sums, int64_t left, int64_t right, float* plane) const {
    float* middle = sums;  // the sums are spent
    const float per_left = 1.f / left, per_right = 1.f / right;
    for (int64_t c = 0; c < width(); ++c) {
      const float a = sums[c] * per_left, b = sums[width() + c] * per_right;
      plane[c] = b - a;
      middle[c] = (a + b) * 0.5f;
    }
    plane[width()] = dot(plane, middle);
    return dot(plane, plane);
  }
};

// The rows of `nodes` as consecutive floats. There may be kBatch of them.
template <class R>
void fetch(const void* rows, bool as_int8, R r, const int32_t* nodes, int64_t count,
           float* __restrict out) {
  const int64_t d = r.width();
  const int8_t* x = static_cast<const int8_t*>(rows);
  if (!as_int8) {
    for (int64_t j = 0; j < count; ++j)
      std::memcpy(out + j * d, x + 4 * d * nodes[j], 4 * d);
  } else if (d == kLanes) {  // gathered first, so that they are widened in one loop
    int8_t bytes[kBatch * kLanes];
    for (int64_t j = 0; j < count; ++j) std::memcpy(bytes + j * d, x + d * nodes[j], d);
    for (int64_t k = 0; k < count * d; ++k) out[k] = bytes[k] * (1 / kLevels);
  } else {
    for (int64_t j = 0; j < count; ++j) {
      for (int64_t c = 0; c < d; ++c)
        out[j * d + c] = x[d * nodes[j] + c] * (1 / kLevels);
    }
  }
}
