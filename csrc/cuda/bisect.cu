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

struct Tile {
  int subset, skip;  // it begins after so many of the subset's rows
  int right, changed;
};

// The count of tiles, then records of six ints: tile k, and what is known of subset
// k. Subsets take their tiles as they come, so the host need not wait to count them.
struct Tiles {
  struct Subset {
    int first, settled;
  };
  int* count;

  __device__ explicit Tiles(int* ints) : count(ints) {}
  __device__ Tile& tile(i64 t) const {
    return *reinterpret_cast<Tile*>(count + 6 * t + 1);
  }
  __device__ Subset& subset(i64 s) const {
    return *reinterpret_cast<Subset*>(count + 6 * s + 5);
  }
};

__device__ inline int tiles_of(i64 size) { return (size + kTile - 1) / kTile; }

// `work` holds 3 * width floats per subset. `ints`, `planes` and `distance` come
// zeroed.
KERNEL fit_planes(const float* x, const signed char* bytes, i64 width, const int* perm,
                  const i64* start, const i64* size, i64 sample, i64 steps, i64 key,
                  int* ints, float* work, float* planes, float* distance) {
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
  const Tiles tiles(ints);
  if (threadIdx.x == 0)
    tiles.subset(s).first = atomicAdd(tiles.count, tiles_of(size[s]));
  __syncthreads();  // the sample is drawn
  for (int t = threadIdx.x; t < tiles_of(size[s]); t += kThreads)
    tiles.tile(tiles.subset(s).first + t) = {int(s), t * kTile, 0, 0};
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

// Unless `sums` is null, a tile leaves its two sums. Else it copies its part of `perm`.
KERNEL assign_tiles(const float* x, const signed char* bytes, i64 width,
                    const int* perm, const i64* start, const i64* size, int* ints,
                    const float* planes, bool* side, float* sums, int* was) {
  __shared__ float dots[kTile];
  const Tiles tiles(ints);
  if (blockIdx.x >= *tiles.count) return;
  Tile& tile = tiles.tile(blockIdx.x);
  const i64 s = tile.subset, at = start[s] + tile.skip, rest = size[s] - tile.skip;
  if (sums && tiles.subset(s).settled) return;
  const Rows rows{x, bytes, width, perm + at, rest < kTile ? rest : kTile, nullptr};
  const Sides now = take_sides(rows, planes + s * (width + 1), dots, side + at);
  if (threadIdx.x == 0) tile.right = now.right, tile.changed = now.changed;
  if (sums) return rows.sum_sides(side + at, sums + 2 * blockIdx.x * width);
  for (i64 j = at + threadIdx.x; j < at + rows.count; j += kThreads) was[j] = perm[j];
}

// One Lloyd step from the tiles' sums, unless the subset has settled.
KERNEL refit_planes(i64 width, const i64* size, i64 sample, int* ints,
                    const float* sums, float* work, float* planes, float* distance) {
  const Tiles tiles(ints);
  const i64 s = blockIdx.x, first = tiles.subset(s).first, count = tiles_of(size[s]);
  if (tiles.subset(s).settled) return;
  i64 right = 0, changed = 0;
  for (i64 t = first + threadIdx.x; t < first + count; t += kThreads)
    right += tiles.tile(t).right, changed += tiles.tile(t).changed;
  right = Block::reduce(right, Sum()), changed = Block::reduce(changed, Sum());
  if (size[s] <= sample || changed == 0 || right == 0 || right == size[s]) {
    if (threadIdx.x == 0) tiles.subset(s).settled = true;
    return;
  }
  float* total = work + 3 * s * width;
  Rows{sums + 2 * first * width, nullptr, 2 * width, nullptr, count, nullptr}.sum(
      [](i64) { return 1.f; }, total);
  place(total, width, size[s] - right, right, planes + s * (width + 1), distance + s);
}

// The sum of `value` over the threads before this one, and in `total` over all.
__device__ inline int sum_before(int value, int& total) {
  __shared__ int values[kThreads];
  values[threadIdx.x] = value;
  total = Block::reduce(value, Sum());  // whose barriers also publish `values`
  int sum = 0;
  for (int t = 0; t < threadIdx.x; ++t) sum += values[t];
  __syncthreads();
  return sum;
}

// Has each tile's `right` count the right rows of the tiles before it instead.
KERNEL scan_tiles(const i64* size, int* ints, i64* left) {
  const Tiles tiles(ints);
  const i64 s = blockIdx.x, first = tiles.subset(s).first, count = tiles_of(size[s]);
  int right = 0;
  for (i64 t = threadIdx.x; t - threadIdx.x < count; t += kThreads) {
    int added;
    const int before = sum_before(t < count ? tiles.tile(first + t).right : 0, added);
    if (t < count) tiles.tile(first + t).right = right + before;
    right += added;
  }
  if (threadIdx.x == 0) left[s] = size[s] - right;
}

// Moves each subset's left side to its front, in order. A thread takes two rows.
KERNEL reorder_tiles(const i64* start, const i64* size, int* ints, const i64* left,
                     const bool* side, const int* was, int* perm) {
  const Tiles tiles(ints);
  if (blockIdx.x >= *tiles.count) return;
  const Tile tile = tiles.tile(blockIdx.x);
  const i64 s = tile.subset, at = start[s], own = tile.skip + 2 * threadIdx.x;
  const auto is_right = [&](i64 j) { return j < size[s] && side[at + j]; };
  int total;
  i64 right = tile.right + sum_before(is_right(own) + is_right(own + 1), total);
  for (i64 j = own; j < own + 2 && j < size[s]; ++j)
    perm[at + (is_right(j) ? left[s] + right++ : j - right)] = was[at + j];
}
