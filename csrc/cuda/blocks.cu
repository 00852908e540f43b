// The weight inside each block, and gap-free block ids.
#include "rows.cuh"

KERNEL inner_weight(const i64* rowptr, const int* col, i64 first, i64 num_rows,
                    const i64* weight, const int* labels, i64 by_node, i64* inner) {
  int own = 0;
  i64 sum = 0;  // held back while the slot stays, which spares most atomics
  for_entries({rowptr, col, first, num_rows}, [&](i64 node, i64 e) {
    if (labels[col[e]] != labels[node]) return;
    const int slot = by_node ? node : labels[node];
    if (slot != own && sum != 0) add_to(inner + own, sum), sum = 0;
    own = slot, sum += weight ? weight[e] : 1;
  });
  if (sum != 0) add_to(inner + own, sum);
}

// The running sum of `used` then holds each label's new number, and at its end the
// count.
KERNEL mark_labels(const int* labels, i64 n, int* used) {
  if (thread_id() < n) used[labels[thread_id()] + 1] = 1;
}

// `highest` starts zeroed, and `block_of` gets each part's block.
KERNEL lift_parts(const int* labels, const int* parts, i64 n, int* highest,
                  int* block_of) {
  const i64 i = thread_id();
  if (i >= n) return;
  block_of[parts[i]] = labels[i];
  if (highest[labels[i]] < parts[i]) atomicMax(highest + labels[i], parts[i]);
}
