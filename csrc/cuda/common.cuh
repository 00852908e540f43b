// What every kernel shares. The launcher joins all files into one unit.
//
// Every block has kThreads threads, and every argument is a pointer, an i64 or a
// double. Floats are only ever added in a fixed order; atomics are on integers.
#pragma once

#include "../common/moves.h"

// Asking for only two blocks per multiprocessor leaves registers enough not to spill.
#define KERNEL extern "C" __global__ void __launch_bounds__(256, 2)
#define LARGE_KERNEL extern "C" __global__ void __launch_bounds__(256, 1)

constexpr int kThreads = 256;  // `THREADS` in ops/launch.py
constexpr int kWarps = kThreads / 32;
constexpr int kHub = 128;  // `HUB` in ops/cuda.py: longer rows get a whole block
constexpr unsigned kAll = 0xffffffffu;

__device__ inline i64 thread_id() { return i64(blockIdx.x) * kThreads + threadIdx.x; }

__device__ inline i64 add_to(i64* sum, i64 value) {
  return atomicAdd(reinterpret_cast<u64*>(sum), u64(value));
}

__device__ inline signed char to_byte(float v) {
  return int(rintf(fminf(fmaxf(v, -127.f), 127.f)));
}

// The smallest power of two that covers `width`, up to `most`.
__device__ inline int span_of(i64 width, int most) {
  int span = 1;
  while (span < width && span < most) span *= 2;
  return span;
}

struct Sum {
  template <class T>
  __device__ T operator()(T a, T b) const {
    return a + b;
  }
};
struct Max {
  template <class T>
  __device__ T operator()(T a, T b) const {
    return a > b ? a : b;
  }
};

// Combines the lanes whose numbers differ only in the bits from `low` to `high`.
template <class T, class Op>
__device__ T across_lanes(T v, Op op, int low, int high) {
  for (int bit = low; bit < high; bit *= 2) v = op(v, __shfl_xor_sync(kAll, v, bit));
  return v;
}

// The threads that work on one row: a warp, or for a hub the block. `reduce`
// combines the members whose ranks are equal modulo `span`, and all get the result.
struct Warp {
  static constexpr int size = 32;
  __device__ static int rank() { return threadIdx.x % 32; }
  __device__ static void sync() { __syncwarp(); }
  template <class T, class Op>
  __device__ static T reduce(T v, Op op, int span = 1) {
    return across_lanes(v, op, span, 32);
  }
};

struct Block {
  static constexpr int size = kThreads;
  __device__ static int rank() { return threadIdx.x; }
  __device__ static void sync() { __syncthreads(); }
  template <class T, class Op>
  __device__ static T reduce(T v, Op op, int span = 1) {
    __shared__ T partial[kThreads];
    partial[threadIdx.x] = across_lanes(v, op, span, 32);
    __syncthreads();  // every warp's part is written
    const int stride = span > 32 ? span : 32;
    v = partial[threadIdx.x % span];
    for (int k = threadIdx.x % span + stride; k < kThreads; k += stride)
      v = op(v, partial[k]);
    __syncthreads();  // and read, before the next call overwrites it
    return v;
  }
};

// Rows [first, first + num_rows) of a symmetric matrix.
struct Csr {
  const i64* rowptr;
  const int* col;
  i64 first;

  __device__ i64 begin(i64 node) const { return rowptr[node - first]; }
  __device__ i64 end(i64 node) const { return rowptr[node - first + 1]; }
  __device__ bool is_hub(i64 node) const { return end(node) - begin(node) > kHub; }
};

// Calls visit(team, k, node) for each of `count` nodes: `nodes[k]`, or the k-th row
// if that is null. The first blocks take the k in `hubs`, so that the longest rows
// start first; in the others each warp takes one short row.
template <class F>
__device__ void for_row(const Csr& g, const int* nodes, i64 count, const i64* hubs,
                        i64 num_hubs, F visit) {
  if (blockIdx.x < num_hubs) {
    const i64 k = hubs[blockIdx.x];
    visit(Block(), k, nodes ? nodes[k] : g.first + k);
    return;
  }
  const i64 k = (blockIdx.x - num_hubs) * kWarps + threadIdx.x / 32;
  if (k >= count) return;
  const i64 node = nodes ? nodes[k] : g.first + k;
  if (!g.is_hub(node)) visit(Warp(), k, node);
}
