// 2-means on rows that one team holds: a warp, or a block.
#pragma once

#include "common.cuh"

constexpr int kTile = 512;  // `TILE` in ops/cuda_means.py: the largest tile, and sample
constexpr int kPowerSteps = 2;

// Rows of a matrix that a warp or the whole block works on. Each method ends in a
// barrier.
template <class Team>
struct Rows {
  const float* x;
  const signed char* bytes;  // stand in for `x`, unless null
  i64 width;
  const int* ids;  // null: the first rows, in order
  i64 count;
  const float* centre;  // taken from every row, unless null

  __device__ float at(i64 j, i64 c) const {
    const i64 k = (ids ? ids[j] : j) * width + c;
    const float value = bytes ? bytes[k] * (1 / kLevels) : x[k];
    return value - (centre ? centre[c] : 0.f);
  }

  // out[j] = row j times `vector`, or times itself if that is null. Neighbouring
  // lanes read neighbouring columns, and narrow rows share a warp.
  __device__ void dots(const float* vector, float* out) const {
    const int span = span_of(width, 32), lane = Team::rank() % span;
    for (i64 start = 0; start < count; start += Team::size / span) {
      const i64 j = start + Team::rank() / span;
      float sum = 0;
      for (i64 c = lane; c < width && j < count; c += span)
        sum += at(j, c) * (vector ? vector[c] : at(j, c));
      sum = across_lanes(sum, Sum(), 1, span);
      if (lane == 0 && j < count) out[j] = sum;
    }
    Team::sync();  // all products are written
  }

  // out = the sum over j of factor(j) times row j. With a `side`, the right rows' sum
  // comes apart, behind the left ones'.
  template <class F>
  __device__ void sum(F factor, float* out, const bool* side = nullptr) const {
    const int span = span_of(width, Team::size);
    for (i64 start = 0; start < width; start += span) {
      const i64 c = start + Team::rank() % span;
      float left = 0, right = 0;
      for (i64 j = Team::rank() / span; j < count && c < width; j += Team::size / span)
        (side && side[j] ? right : left) += factor(j) * at(j, c);
      left = Team::reduce(left, Sum(), span);
      if (side) right = Team::reduce(right, Sum(), span);
      if (Team::rank() >= span || c >= width) continue;
      out[c] = left;
      if (side) out[width + c] = right;
    }
    Team::sync();
  }

  __device__ void sum_sides(const bool* side, float* sums) const {
    sum([](i64) { return 1.f; }, sums, side);
  }
};

struct Sides {
  int right, changed;
};

// Puts each row on its side of the plane. `dots` is scratch for one float a row.
template <class Team>
__device__ Sides take_sides(const Rows<Team>& rows, const float* plane, float* dots,
                            bool* side) {
  rows.dots(plane, dots);
  int both = 0;  // two counts of at most kTile, in one reduction
  for (int j = Team::rank(); j < rows.count; j += Team::size) {
    const bool now = dots[j] > plane[rows.width];
    both += now + (now != side[j]) * 65536;
    side[j] = now;
  }
  both = Team::reduce(both, Sum());
  Team::sync();  // a warp's shuffles do not order its memory
  return {both % 65536, both / 65536};
}

template <class Team>
__device__ float dot(const float* a, const float* b, i64 width) {
  float sum = 0;
  for (i64 c = Team::rank(); c < width; c += Team::size) sum += a[c] * b[c];
  return Team::reduce(sum, Sum());
}

// Puts the plane halfway between the two sides' means.
template <class Team>
__device__ void place(const float* sums, i64 width, i64 left, i64 right, float* plane,
                      float* distance) {
  float offset = 0;
  for (i64 c = Team::rank(); c < width; c += Team::size) {
    const float a = sums[c] / left, b = sums[width + c] / right;
    plane[c] = b - a;
    offset += (b - a) * (a + b) / 2;
  }
  offset = Team::reduce(offset, Sum());
  const float length = dot<Team>(plane, plane, width);
  if (Team::rank() == 0) plane[width] = offset, *distance = length;
  Team::sync();
}

// Power iteration from the first of the rows farthest from the mean.
template <class Team>
__device__ void principal_direction(const Rows<Team>& rows, float* dots,
                                    float* normal) {
  rows.dots(nullptr, dots);
  u64 best = 0;  // the bits of a non-negative float are ordered as the floats are
  for (int j = Team::rank(); j < rows.count; j += Team::size) {
    best = Max()(best, u64(__float_as_uint(dots[j])) << 32 | unsigned(~j));
  }
  const int farthest = ~unsigned(Team::reduce(best, Max()));
  for (i64 c = Team::rank(); c < rows.width; c += Team::size)
    normal[c] = rows.at(farthest, c);
  Team::sync();
  for (int step = 0; step < kPowerSteps; ++step) {
    rows.dots(normal, dots);
    rows.sum([&](i64 j) { return dots[j]; }, normal);
    const float length = sqrtf(fmaxf(dot<Team>(normal, normal, rows.width), 1e-36f));
    for (i64 c = Team::rank(); c < rows.width; c += Team::size) normal[c] /= length;
    Team::sync();
  }
}

// From the principal direction, by Lloyd's steps. `work` holds 3 * width floats.
template <class Team>
__device__ void fit_plane(Rows<Team> rows, i64 steps, float* dots, bool* side,
                          float* work, float* plane, float* distance) {
  const i64 m = rows.count, width = rows.width;
  float *mean = work, *sums = work + width;
  for (int j = Team::rank(); j < m; j += Team::size) side[j] = false;
  if (Team::rank() == 0) plane[width] = *distance = 0;
  rows.sum([&](i64) { return 1.f / m; }, mean);
  rows.centre = mean;
  principal_direction(rows, dots, plane);
  for (i64 step = 0; step < steps; ++step) {
    const Sides now = take_sides(rows, plane, dots, side);
    if (now.changed == 0 || now.right == 0 || now.right == m) break;
    rows.sum_sides(side, sums);
    place<Team>(sums, width, m - now.right, now.right, plane, distance);
  }
  const float shift = dot<Team>(plane, mean, width);
  if (Team::rank() == 0) plane[width] += shift;
  Team::sync();
}
