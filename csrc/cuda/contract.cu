// The graph of blocks, from a hash table for each block. Sums are of integers, so only
// the order within a row depends on the threads' timing.
#include "rows.cuh"

// Adds up each block's degree, and at `slots[block + 1]` the room that its table needs.
KERNEL size_tables(const i64* rowptr, const int* col, i64 first, i64 num_rows, i64 n,
                   const i64* degree, const int* labels, i64* volume, i64* slots) {
  const Csr g{rowptr, col, first, num_rows};
  const i64 node = thread_id();
  if (node >= n) return;
  add_to(volume + labels[node], degree[node]);
  if (node >= first && node < first + num_rows)
    add_to(slots + labels[node] + 1, (5 * g.length(node) + 3) / 4);
}

// A table with a slot for every block needs no hash. `lengths[block + 1]` counts a
// row's entries, and `lengths[blocks + 1]` the pieces of all hubs.
KERNEL fill_tables(const i64* rowptr, const int* col, i64 first, i64 num_rows,
                   const i64* weight, const int* labels, const int* within,
                   const i64* slack, i64 blocks, const i64* table_ptr, int* keys,
                   i64* sums, i64* lengths) {
  for_entries({rowptr, col, first, num_rows}, [&](i64 node, i64 e) {
    const int own = labels[node], other = labels[col[e]];
    if (own == other || (within && within[own] != within[other])) return;
    if (slack && slack[own] + slack[other] < 0) return;
    const i64 at = table_ptr[own];
    const Table table{keys + at, sums + at, table_ptr[own + 1] - at};
    const i64 slot = table.slots == blocks ? other : table.slot_of(other);
    if (!table.add(other, weight ? weight[e] : 1, slot)) return;
    const i64 before = add_to(lengths + own + 1, 1);
    if (before > 0 && before % kPiece == 0)
      add_to(lengths + blocks + 1, 1 + (before == kPiece));
  });
}

KERNEL drain_tables(const i64* table_ptr, i64 blocks, const int* keys, const i64* sums,
                    const i64* rowptr, i64* filled, int* col, i64* weight) {
  for_entries({table_ptr, keys, 0, blocks}, [&](i64 block, i64 slot) {
    if (keys[slot] == 0) return;
    const i64 e = rowptr[block] + add_to(filled + block, 1);
    col[e] = keys[slot] - 1, weight[e] = sums[slot];
  });
}
