// 2-means on all subsets of a tree level. A warp does all of a tiny subset. For the
// others a block fits each plane on a sample; then blocks take tiles of rows, so that
// one huge subset fills the device too.
#include "../common/dissect.h"
#include "means.cuh"

constexpr int kTiny = 32;  // `TINY` in ops/cuda_means.py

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

// A warp splits each subset of up to kTiny rows. Later kernels pass those by.
KERNEL split_tiny(const float* x, const signed char* bytes, i64 width, int* perm,
                  const i64* start, const i64* size, i64 count, i64 sample, i64 steps,
                  float* work, float* planes, float* distance, i64* left) {
  __shared__ float all_dots[kThreads];
  __shared__ bool all_sides[kThreads];
  const i64 s = thread_id() / 32;
  if (s >= count || size[s] == 0 || size[s] > kTiny || size[s] > sample) return;
  const int lane = Warp::rank(), m = size[s];
  float *dots = all_dots + (threadIdx.x - lane), *plane = planes + s * (width + 1);
  bool* side = all_sides + (threadIdx.x - lane);
  const Rows<Warp> rows{x, bytes, width, perm + start[s], m, nullptr};
  fit_plane(rows, steps, dots, side, work + 3 * s * width, plane, distance + s);
  const int lefts = m - take_sides(rows, plane, dots, side).right;
  const int node = lane < m ? rows.ids[lane] : 0;
  const bool right = lane < m && side[lane];
  const int before = __popc(__ballot_sync(kAll, right) & ((1u << lane) - 1));
  Warp::sync();  // all have read their node
  if (lane < m) perm[start[s] + (right ? lefts + before : lane - before)] = node;
  if (lane == 0) left[s] = lefts;
}

// Calls body(s) for this block's share of the subsets that are not tiny.
template <class F>
__device__ void for_large(const i64* size, i64 count, i64 sample, F body) {
  for (i64 s = blockIdx.x; s < count; s += gridDim.x) {
    if (size[s] > kTiny || size[s] > sample) body(s), __syncthreads();
  }
}

__device__ inline int tiles_of(i64 size, i64 tile) { return (size + tile - 1) / tile; }

// `work` holds 3 * width floats per subset. `ints` counts no tiles yet.
KERNEL fit_planes(const float* x, const signed char* bytes, i64 width, const int* perm,
                  const i64* start, const i64* size, i64 count, i64 sample, i64 steps,
                  i64 key, i64 tile, int* ints, float* work, float* planes,
                  float* distance) {
  __shared__ int ids[kTile];
  __shared__ float dots[kTile];
  __shared__ bool side[kTile];
  const Tiles tiles(ints);
  for_large(size, count, sample, [&](i64 s) {
    const i64 m = size[s] < sample ? size[s] : sample;
    const i64 stride = size[s] / m, extra = size[s] % m;
    for (i64 j = threadIdx.x; j < m; j += kThreads) {  // one row from each stratum
      const i64 jitter = u64(mix(j ^ key)) * (stride + (j < extra)) >> 32;
      ids[j] = perm[start[s] + j * stride + (j < extra ? j : extra) + jitter];
    }
    if (threadIdx.x == 0)
      tiles.subset(s) = {atomicAdd(tiles.count, tiles_of(size[s], tile)), false};
    __syncthreads();  // the sample is drawn
    for (int t = threadIdx.x; t < tiles_of(size[s], tile); t += kThreads)
      tiles.tile(tiles.subset(s).first + t) = {int(s), int(t * tile), 0, 0};
    fit_plane(Rows<Block>{x, bytes, width, ids, m, nullptr}, steps, dots, side,
              work + 3 * s * width, planes + s * (width + 1), distance + s);
  });
}

// Unless `sums` is null, a tile leaves its two sums. Else it copies its part of `perm`.
KERNEL assign_tiles(const float* x, const signed char* bytes, i64 width,
                    const int* perm, const i64* start, const i64* size, i64 most,
                    int* ints, const float* planes, bool* side, float* sums, int* was) {
  __shared__ float dots[kTile];
  const Tiles tiles(ints);
  if (blockIdx.x >= *tiles.count) return;
  Tile& tile = tiles.tile(blockIdx.x);
  const i64 s = tile.subset, at = start[s] + tile.skip, rest = size[s] - tile.skip;
  if (sums && tiles.subset(s).settled) return;
  const Rows<Block> rows{x,      bytes, width, perm + at, rest < most ? rest : most,
                         nullptr};
  const Sides now = take_sides(rows, planes + s * (width + 1), dots, side + at);
  if (threadIdx.x == 0) tile.right = now.right, tile.changed = now.changed;
  if (sums) return rows.sum_sides(side + at, sums + 2 * blockIdx.x * width);
  for (i64 j = at + threadIdx.x; j < at + rows.count; j += kThreads) was[j] = perm[j];
}

// One Lloyd step from the tiles' sums, unless the subset has settled.
KERNEL refit_planes(i64 width, const i64* size, i64 subsets, i64 sample, i64 tile,
                    int* ints, const float* sums, float* work, float* planes,
                    float* distance) {
  const Tiles tiles(ints);
  for_large(size, subsets, sample, [&](i64 s) {
    const i64 first = tiles.subset(s).first, count = tiles_of(size[s], tile);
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
    Rows<Block>{sums + 2 * first * width, nullptr, 2 * width, nullptr, count, nullptr}
        .sum([](i64) { return 1.f; }, total);
    place<Block>(total, width, size[s] - right, right, planes + s * (width + 1),
                 distance + s);
  });
}

// The sum of `value` over the threads before this one, and in `total` over all.
__device__ inline int sum_before(int value, int& total) {
  __shared__ int by_warp[kWarps];
  int before = 0;
  for (int bit = 1; bit < 32; bit *= 2) {  // `value` becomes the sum of ever more lanes
    const int other = __shfl_xor_sync(kAll, value, bit);
    before += threadIdx.x & bit ? other : 0, value += other;
  }
  if (Warp::rank() == 0) by_warp[threadIdx.x / 32] = value;
  __syncthreads();
  total = 0;
  for (int w = 0; w < kWarps; ++w)
    before += w < threadIdx.x / 32 ? by_warp[w] : 0, total += by_warp[w];
  __syncthreads();
  return before;
}

// Has each tile's `right` count the right rows of the tiles before it instead.
KERNEL scan_tiles(const i64* size, i64 subsets, i64 sample, i64 tile, int* ints,
                  i64* left) {
  const Tiles tiles(ints);
  for_large(size, subsets, sample, [&](i64 s) {
    const i64 first = tiles.subset(s).first, count = tiles_of(size[s], tile);
    int right = 0;
    for (i64 t = threadIdx.x; t - threadIdx.x < count; t += kThreads) {
      int added;
      const int before = sum_before(t < count ? tiles.tile(first + t).right : 0, added);
      if (t < count) tiles.tile(first + t).right = right + before;
      right += added;
    }
    if (threadIdx.x == 0) left[s] = size[s] - right;
  });
}

// Moves each subset's left side to its front, in order. A thread takes two rows.
KERNEL reorder_tiles(const i64* start, const i64* size, i64 most, int* ints,
                     const i64* left, const bool* side, const int* was, int* perm) {
  const Tiles tiles(ints);
  if (blockIdx.x >= *tiles.count) return;
  const Tile tile = tiles.tile(blockIdx.x);
  const i64 s = tile.subset, at = start[s], own = tile.skip + 2 * threadIdx.x;
  const i64 end = tile.skip + most < size[s] ? tile.skip + most : size[s];
  const auto is_right = [&](i64 j) { return j < end && side[at + j]; };
  int total;
  i64 right = tile.right + sum_before(is_right(own) + is_right(own + 1), total);
  for (i64 j = own; j < own + 2 && j < end; ++j)
    perm[at + (is_right(j) ? left[s] + right++ : j - right)] = was[at + j];
}

// Records a level's splits, and queues their sides in any order for the next level,
// which `queued[level]` counts. It leaves this level's queue and tiles empty.
KERNEL next_level(const i64* start, i64* size, i64 count, const i64* left,
                  const float* distance, i64 level, int* cuts, i64 n, i64 smallest,
                  double closest, i64* next_start, i64* next_size, int* queued,
                  int* ints) {
  const i64 s = thread_id();
  if (s == 0) *Tiles(ints).count = 0;
  if (s >= count || size[s] == 0) return;
  const Dissection rule{cuts, n, smallest, closest};
  rule.split(level, start[s], size[s], left[s], distance[s],
             [&](i64 first, i64 length) {
               const int slot = atomicAdd(queued + level, 1);
               next_start[slot] = first, next_size[slot] = length;
             });
  size[s] = 0;
}

// Which side of its own plane each row lies on.
KERNEL above(const float* x, const signed char* bytes, i64 width, i64 n,
             const float* planes, const int* which, bool* out) {
  const i64 i = thread_id();
  if (i >= n) return;
  const Rows<Warp> rows{x, bytes, width, nullptr, n, nullptr};
  const float* plane = planes + which[i] * (width + 1);
  float height = 0;
  for (i64 c = 0; c < width; ++c) height += rows.at(i, c) * plane[c];
  out[i] = height > plane[width];
}
