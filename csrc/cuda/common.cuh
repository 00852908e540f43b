// What every kernel shares. The launcher joins all files into one unit.
//
// Every block has kThreads threads, and every argument is a pointer, an i64 or a
// double. Floats are only ever added in a fixed order; atomics are on integers.
#pragma once

#include "../common/moves.h"

// The fewer blocks a multiprocessor must hold, the more registers each may have.
#define KERNEL extern "C" __global__ void __launch_bounds__(256, 2)
#define LEAN_KERNEL extern "C" __global__ void __launch_bounds__(256, 4)
#define LARGE_KERNEL extern "C" __global__ void __launch_bounds__(256, 1)

constexpr int kThreads = 256;  // `THREADS` in ops/launch.py
constexpr int kWarps = kThreads / 32;
constexpr unsigned kAll = 0xffffffffu;

__device__ inline i64 thread_id() { return i64(blockIdx.x) * kThreads + threadIdx.x; }

__device__ inline i64 add_to(i64* sum, i64 value) {
  return atomicAdd(reinterpret_cast<u64*>(sum), u64(value));
}

// The first i below `size` for which `is_past(i)`, or `size`.
template <class F>
__device__ i64 first_past(i64 size, F is_past) {
  i64 low = 0;
  while (low < size) {
    const i64 middle = (low + size) / 2;
    is_past(middle) ? size = middle : low = middle + 1;
  }
  return low;
}

// A hash table of sums by label. It starts zeroed, and must keep a free slot.
struct Table {
  int* keys;  // a label plus 1
  i64* sums;
  i64 slots;
  bool counts = false;  // sums stay in their low word, whose atomics are native

  // Returns whether the label is new. Probing begins at slot `s`.
  __device__ bool add(int label, i64 weight, i64 s) const {
    int seen;
    while ((seen = atomicCAS(keys + s, 0, label + 1)) != 0 && seen != label + 1)
      s = s + 1 < slots ? s + 1 : 0;
    counts ? atomicAdd(reinterpret_cast<int*>(sums + s), int(weight))
           : add_to(sums + s, weight);
    return seen == 0;
  }
  __device__ i64 slot_of(int label) const { return u64(mix(label)) * slots >> 32; }
};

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

// The threads that work together: some lanes, a warp or the block. `reduce` combines
// the members whose ranks are equal modulo `span`, and all get the result. The groups
// of lanes in a warp must all reach the same `sync` and `reduce`.
struct Lanes {
  int size;
  __device__ int rank() const { return threadIdx.x % size; }
  __device__ static void sync() { __syncwarp(); }
  template <class T, class Op>
  __device__ T reduce(T v, Op op, int span = 1) const {
    return across_lanes(v, op, span, size);
  }
};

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
  __device__ static T reduce(T v, Op op) {
    __shared__ T partial[kWarps];
    v = Warp::reduce(v, op);
    if (Warp::rank() == 0) partial[threadIdx.x / 32] = v;
    __syncthreads();
    v = partial[0];
    for (int k = 1; k < kWarps; ++k) v = op(v, partial[k]);
    __syncthreads();
    return v;
  }
  template <class T, class Op>
  __device__ static T reduce(T v, Op op, int span) {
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

// The team of one warp, for the solvers in csrc/common.
struct WarpTeam : Warp {
  __device__ static i64 add(i64* sum, i64 value) {
    return value ? add_to(sum, value) : 1;
  }
  __device__ static i64 sum(i64 value) { return reduce(value, Sum()); }
  template <class T>
  __device__ static T max(T value) {
    return reduce(value, Max());
  }
  template <class T>
  __device__ static void append(int* list, T& size, bool wanted, int value) {
    const unsigned lanes = __ballot_sync(kAll, wanted);
    if (wanted) list[size + __popc(lanes & ((1u << rank()) - 1))] = value;
    size += __popc(lanes);
  }
};
