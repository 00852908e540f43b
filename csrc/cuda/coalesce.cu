// Sorted rows: from an edge list that is sorted and symmetric already, and searched.
#include "common.cuh"

__device__ inline u64 mix64(u64 h) {
  h = (h ^ (h >> 30)) * 0xbf58476d1ce4e5b9ull;
  h = (h ^ (h >> 27)) * 0x94d049bb133111ebull;
  return h ^ (h >> 31);
}

// Ids are i64 or int; the other pair of pointers is null. `bits` are the weights'.
// Both `faults` stay zero if the edges ascend, and their hashes cancel their reverses'.
KERNEL take_sorted(const i64* wide_row, const i64* wide_col, const int* row,
                   const int* col, const i64* bits, i64 size, i64 n, i64* rowptr,
                   int* out, i64* faults) {
  const auto key = [&](i64 e) {
    return row ? u64(row[e]) << 32 | col[e] : u64(wide_row[e]) << 32 | wide_col[e];
  };
  const i64 k = thread_id();
  if (k <= n) rowptr[k] = first_past(size, [&](i64 e) { return key(e) >> 32 >= k; });
  u64 balance = 0;
  if (k < size) {
    const u64 edge = key(k), reverse = edge << 32 | edge >> 32,
              salt = bits ? bits[k] : 0;
    if (edge == reverse || (k > 0 && key(k - 1) >= edge)) faults[0] = 1;
    balance = mix64(mix64(edge) ^ salt) - mix64(mix64(reverse) ^ salt);
    out[k] = int(edge);
  }
  balance = Block::reduce(balance, Sum());
  if (threadIdx.x == 0) add_to(faults + 1, balance);
}

// Where each entry is or would go in the sorted rows, and whether it is there.
KERNEL locate(const i64* rowptr, const int* col, i64 first, const int* row,
              const int* wanted, i64 count, i64* at, bool* found) {
  const i64 k = thread_id();
  if (k >= count) return;
  const i64 begin = rowptr[row[k] - first], end = rowptr[row[k] - first + 1];
  at[k] = begin +
          first_past(end - begin, [&](i64 e) { return col[begin + e] >= wanted[k]; });
  found[k] = at[k] < end && col[at[k]] == wanted[k];
}

// For each node its neighbour number `pick`, modulo its degree; else itself.
KERNEL neighbours(const i64* rowptr, const int* col, i64 first, const int* nodes,
                  const i64* pick, i64 count, int* out) {
  const i64 k = thread_id();
  if (k >= count) return;
  const i64 begin = rowptr[nodes[k] - first], end = rowptr[nodes[k] - first + 1];
  out[k] = begin < end ? col[begin + pick[k] % (end - begin)] : nodes[k];
}
