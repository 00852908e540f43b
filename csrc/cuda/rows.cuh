// Two ways to spread a sparse matrix over threads: by rows, and by entries.
#pragma once

#include "common.cuh"

// These two are `WARP_ROW` and `PIECE` in ops/cuda.py.
constexpr int kWarpRow = 96;  // a longer row gets a block
constexpr int kPiece = 768;  // a longer one is a hub, which blocks share in such pieces

// Rows [first, first + num_rows) of a symmetric matrix.
struct Csr {
  const i64* rowptr;
  const int* col;
  i64 first, num_rows;

  // Node -1 stands for an empty row.
  __device__ i64 begin(i64 node) const { return node < 0 ? 0 : rowptr[node - first]; }
  __device__ i64 end(i64 node) const { return node < 0 ? 0 : rowptr[node - first + 1]; }
  __device__ i64 length(i64 node) const { return end(node) - begin(node); }
  __device__ i64 owner(i64 entry) const {
    return first + first_past(num_rows, [&](i64 r) { return rowptr[r + 1] > entry; });
  }
};

// The node that this thread offers: a block takes `share` of the `count`.
__device__ inline int offered(const int* nodes, i64 first, i64 count, i64 share) {
  const i64 k = blockIdx.x * share + threadIdx.x;
  return threadIdx.x >= share || k >= count ? -1 : nodes ? nodes[k] : first + k;
}

// Every thread of the block offers a node, or -1. Calls visit(team, t, node) for the
// node of each thread t, with a team to fit its row: from `4 << least` lanes up to a
// warp, or the block. Teams of one size share warps, whose spare ones get node -1.
template <class F>
__device__ void for_rows(const Csr& g, int node, int least, F visit) {
  __shared__ int nodes[kThreads], counts[5];
  __shared__ unsigned char lists[5][kThreads];
  if (threadIdx.x < 5) counts[threadIdx.x] = 0;
  __syncthreads();
  if ((nodes[threadIdx.x] = node) >= 0) {
    const i64 length = g.length(node);
    const int fits = (length > 4) + (length > 8) + (length > 16) + (length > kWarpRow);
    const int kind = Max()(fits, least);
    lists[kind][atomicAdd(counts + kind, 1)] = threadIdx.x;
  }
  __syncthreads();  // the rows are sorted
  for (int kind = 3, turn = 0; kind >= 0; --kind) {
    const Lanes team{4 << kind};
    for (int at = 0; at < counts[kind]; at += 32 / team.size) {
      if (turn++ % kWarps != threadIdx.x / 32) continue;
      const int k = at + Warp::rank() / team.size,
                t = k < counts[kind] ? lists[kind][k] : -1;
      visit(team, t, t < 0 ? -1 : nodes[t]);
    }
  }
  for (int k = 0; k < counts[4]; ++k) {
    __syncthreads();  // the last visit is over
    visit(Block(), lists[4][k], nodes[lists[4][k]]);
  }
}

// Calls visit(node, entry) for all entries. A thread takes eight in a row, whichever
// nodes they belong to, so no lane idles and a hub spreads over many blocks.
template <class F>
__device__ void for_entries(const Csr& g, F visit) {
  const i64 end = g.rowptr[g.num_rows], step = 8 * i64(gridDim.x) * kThreads;
  for (i64 at = g.rowptr[0] + 8 * thread_id(); at < end; at += step) {
    i64 node = g.owner(at);
    for (i64 e = at; e < at + 8 && e < end; ++e) {
      if (e == g.end(node) && e == g.end(++node)) node = g.owner(e);
      visit(node, e);
    }
  }
}
