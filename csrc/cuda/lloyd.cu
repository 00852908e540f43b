// Lloyd's steps of k-means, in one launch. Those after one that moved no row do
// nothing.
#include "../common/lloyd.h"
#include "tickets.cuh"

// A thread takes a `run` of rows in one column, and holds its sum while the label
// stays.
__device__ inline void sum_clusters(const Means& m, i64 thread, i64 run) {
  const i64 c = thread % (m.summed + 1), first = thread / (m.summed + 1) * run;
  i64 sum = 0;
  for (i64 i = first, end = first + run < m.n ? first + run : m.n; i < end; ++i) {
    sum += c < m.summed ? i64(rintf(m.x[i * m.width + c] * kUnit)) : 1;
    if (i + 1 == end || m.labels[i + 1] != m.labels[i])
      add_to(m.sums + c * m.count + m.labels[i], sum), sum = 0;
  }
}

// Returns whether the row has moved.
__device__ inline bool assign_row(const Means& m, i64 i) {
  int best = m.begin(i);
  float least = float_of(0x7f800000);
  for (int k = best, end = m.end(i); k < end; ++k) {
    float distance = 0;
    for (i64 c = 0; c < m.width; ++c) {
      const float gap = m.centres[k * m.width + c] - m.x[i * m.width + c];
      distance += gap * gap;
    }
    if (distance < least) least = distance, best = k;
  }
  if (best == m.labels[i]) return false;
  const auto add = [&](i64 at, i64 value) { add_to(m.sums + at, value); };
  m.enter(i, m.labels[i], -1, add), m.enter(i, m.labels[i] = best, 1, add);
  return true;
}

// After the `summers`, each step has blocks of `placers` and of `assigners`. `words`
// starts zeroed, and holds the sums, the `Tickets`, and for each step if a row moved.
KERNEL lloyd(const float* x, i64 n, i64 width, i64 count, int* labels, float* centres,
             const i64* batch, const i64* first, i64* words, i64 summed, i64 run,
             i64 summers, i64 placers, i64 assigners) {
  const Means m{x, n, width, count, labels, centres, batch, first, words, summed};
  Tickets* tickets = reinterpret_cast<Tickets*>(words + (summed + 1) * count);
  i64* moved = reinterpret_cast<i64*>(tickets + 1);
  const i64 drawn = tickets->draw();
  if (drawn < summers) {
    sum_clusters(m, drawn * kThreads + threadIdx.x, run);
    return tickets->hand_in();
  }
  const i64 step = (drawn - summers) / (placers + assigners);
  i64 block = (drawn - summers) % (placers + assigners);
  const bool places = block < placers;
  if (!places) block -= placers;
  tickets->wait_for(drawn - block);
  const i64 i = block * kThreads + threadIdx.x;
  if (step == 0 || moved[step - 1]) {
    if (places && i < count * width) m.place(i / width, i % width);
    if (!places && i < n && assign_row(m, i)) moved[step] = 1;
  }
  tickets->hand_in();
}
