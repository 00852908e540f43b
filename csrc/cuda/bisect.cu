// 2-means on all subsets of a tree level. A block fits each subset's plane on a
// sample; then blocks take tiles of rows, so one huge subset fills the device too.
#include "common.cuh"

constexpr int kTile = 512;  // `TILE` in ops/cuda.py; also the largest sample
constexpr int kPowerSteps = 2;

// Rows of a matrix that the whole block works on. Each method ends in a barrier.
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
    const int span = span_of(width, 32), lane = threadIdx.x % span;
    for (i64 start = 0; start < count; start += kThreads / span) {
      const i64 j = start + threadIdx.x / span;
      float sum = 0;
      for (i64 c = lane; c < width && j < count; c += span)
        sum += at(j, c) * (vector ? vector[c] : at(j, c));
      sum = across_lanes(sum, Sum(), 1, span);
      if (lane == 0 && j < count) out[j] = sum;
    }
    __syncthreads();  // all products are written
  }

  // out = the sum over j of factor(j) times row j.
  template <class F>
  __device__ void sum(F factor, float* out) const {
    const int span = span_of(width, kThreads);
    for (i64 start = 0; start < width; start += span) {
      const i64 c = start + threadIdx.x % span;
      float part = 0;
      for (i64 j = threadIdx.x / span; j < count && c < width; j += kThreads / span) {
        const float f = factor(j);
        if (f != 0) part += f * at(j, c);
      }
      part = Block::reduce(part, Sum(), span);
      if (threadIdx.x < span && c < width) out[c] = part;
    }
    __syncthreads();
  }

  // Sums the rows on each side into sums[0 : 2 * width].
  __device__ void sum_sides(const bool* side, float* sums) const {
    sum([&](i64 j) { return float(!side[j]); }, sums);
    sum([&](i64 j) { return float(side[j]); }, sums + width);
  }
};

struct Sides {
  int right, changed;
};

// Puts each row on its side of the plane. `dots` is scratch for one float a row.
__device__ inline Sides take_sides(const Rows& rows, const float* plane, float* dots,
                                   bool* side) {
  rows.dots(plane, dots);
  int both = 0;  // two counts of at most kTile, in one reduction
  for (int j = threadIdx.x; j < rows.count; j += kThreads) {
    const bool now = dots[j] > plane[rows.width];
    both += now + (now != side[j]) * 65536;
    side[j] = now;
  }
  both = Block::reduce(both, Sum());
  return {both % 65536, both / 65536};
}

__device__ inline float dot(const float* a, const float* b, i64 width) {
  float sum = 0;
  for (i64 c = threadIdx.x; c < width; c += kThreads) sum += a[c] * b[c];
  return Block::reduce(sum, Sum());
}

// Puts the plane halfway between the two sides' means.
__device__ inline void place(const float* sums, i64 width, i64 left, i64 right,
                             float* plane, float* distance) {
  float offset = 0;
  for (i64 c = threadIdx.x; c < width; c += kThreads) {
    const float a = sums[c] / left, b = sums[width + c] / right;
    plane[c] = b - a;
    offset += (b - a) * (a + b) / 2;
  }
  offset = Block::reduce(offset, Sum());
  const float length = dot(plane, plane, width);
  if (threadIdx.x == 0) plane[width] = offset, *distance = length;
  __syncthreads();
}

// Power iteration from the first of the rows farthest from the mean.
__device__ inline void principal_direction(const Rows& rows, float* dots,
                                           float* normal) {
  rows.dots(nullptr, dots);
  u64 best = 0;  // the bits of a non-negative float are ordered as the floats are
  for (int j = threadIdx.x; j < rows.count; j += kThreads) {
    best = Max()(best, u64(__float_as_uint(dots[j])) << 32 | unsigned(~j));
  }
  const int farthest = ~unsigned(Block::reduce(best, Max()));
  for (i64 c = threadIdx.x; c < rows.width; c += kThreads)
    normal[c] = rows.at(farthest, c);
  __syncthreads();
  for (int step = 0; step < kPowerSteps; ++step) {
    rows.dots(normal, dots);
    rows.sum([&](i64 j) { return dots[j]; }, normal);
    const float length = sqrtf(fmaxf(dot(normal, normal, rows.width), 1e-36f));
    for (i64 c = threadIdx.x; c < rows.width; c += kThreads) normal[c] /= length;
    __syncthreads();
  }
}

// `work` holds 3 * width floats per subset. `planes` and `distance` come zeroed.
KERNEL fit_planes(const float* x, const signed char* bytes, i64 width, const int* perm,
                  const i64* start, const i64* size, i64 sample, i64 steps, i64 key,
                  float* work, float* planes, float* distance) {
  __shared__ int ids[kTile];
  __shared__ float dots[kTile];
  __shared__ bool side[kTile];
  const i64 s = blockIdx.x, m = size[s] < sample ? size[s] : sample;
  const i64 stride = size[s] / m, extra = size[s] % m;
  for (i64 j = threadIdx.x; j < m; j += kThreads) {  // one row from each stratum
    const i64 jitter = u64(mix(j ^ key)) * (stride + (j < extra)) >> 32;
    ids[j] = perm[start[s] + j * stride + (j < extra ? j : extra) + jitter];
    side[j] = false;
  }
  __syncthreads();  // the sample is drawn
  float *mean = work + 3 * s * width, *sums = mean + width,
        *plane = planes + s * (width + 1);
  Rows rows{x, bytes, width, ids, m, nullptr};
  rows.sum([&](i64) { return 1.f / m; }, mean);
  rows.centre = mean;
  principal_direction(rows, dots, plane);
  for (i64 step = 0; step < steps; ++step) {
    const Sides now = take_sides(rows, plane, dots, side);
    if (now.changed == 0 || now.right == 0 || now.right == m) break;
    rows.sum_sides(side, sums);
    place(sums, width, m - now.right, now.right, plane, distance + s);
  }
  const float shift = dot(plane, mean, width);
  if (threadIdx.x == 0) plane[width] += shift;
}

// `side` lists the subsets' rows one after another, subset s from ptr[s]. Unless
// `sums` is null, each tile also leaves its two sums and counts.
KERNEL assign_tiles(const float* x, const signed char* bytes, i64 width,
                    const int* perm, const i64* start, const i64* ptr,
                    const i64* subset_of, const i64* first_tile, const bool* open,
                    const float* planes, bool* side, float* sums, int* counts) {
  __shared__ float dots[kTile];
  const i64 t = blockIdx.x, s = subset_of[t];
  if (!open[s]) return;
  const i64 skip = (t - first_tile[s]) * kTile, rest = ptr[s + 1] - ptr[s] - skip;
  const Rows rows{
      x, bytes, width, perm + start[s] + skip, rest < kTile ? rest : kTile, nullptr};
  const Sides now =
      take_sides(rows, planes + s * (width + 1), dots, side + ptr[s] + skip);
  if (!sums) return;
  rows.sum_sides(side + ptr[s] + skip, sums + 2 * t * width);
  if (threadIdx.x == 0) counts[2 * t] = now.right, counts[2 * t + 1] = now.changed;
}

// One Lloyd step from the tiles' sums. A subset that has settled is closed.
KERNEL refit_planes(i64 width, const i64* size, i64 sample, const i64* first_tile,
                    const float* sums, const int* counts, bool* open, float* work,
                    float* planes, float* distance) {
  const i64 s = blockIdx.x, first = first_tile[s], tiles = first_tile[s + 1] - first;
  if (!open[s]) return;
  i64 right = 0, changed = 0;
  for (i64 t = first + threadIdx.x; t < first + tiles; t += kThreads) {
    right += counts[2 * t], changed += counts[2 * t + 1];
  }
  right = Block::reduce(right, Sum()), changed = Block::reduce(changed, Sum());
  if (size[s] <= sample || changed == 0 || right == 0 || right == size[s]) {
    if (threadIdx.x == 0) open[s] = false;
    return;
  }
  float* total = work + 3 * s * width;
  Rows{sums + 2 * first * width, nullptr, 2 * width, nullptr, tiles, nullptr}.sum(
      [](i64) { return 1.f; }, total);
  place(total, width, size[s] - right, right, planes + s * (width + 1), distance + s);
}
