// Lloyd's steps of k-means. All steps are queued at once, and those after one that
// moved no row return at once.
#include "../common/lloyd.h"
#include "common.cuh"

// A thread takes a `run` of rows in one column, and holds its sum while the label
// stays.
KERNEL sum_clusters(const float* x, i64 n, i64 width, i64 count, const int* labels,
                    i64 run, i64* sums) {
  const i64 c = thread_id() % (width + 1), first = thread_id() / (width + 1) * run;
  i64 sum = 0;
  for (i64 i = first, end = first + run < n ? first + run : n; i < end; ++i) {
    sum += c < width ? i64(rintf(x[i * width + c] * kUnit)) : 1;
    if (i + 1 == end || labels[i + 1] != labels[i])
      add_to(sums + c * count + labels[i], sum), sum = 0;
  }
}

KERNEL place_centres(i64 width, i64 count, float* centres, i64* sums) {
  const Means m{nullptr, 0, width, count, nullptr, centres, nullptr, nullptr, sums};
  if (thread_id() < count * width) m.place(thread_id() / width, thread_id() % width);
}

// `moved` starts zeroed, and has a flag for each step.
KERNEL assign_rows(const float* x, i64 n, i64 width, i64 count, int* labels,
                   float* centres, const i64* batch, const i64* first, i64* sums,
                   i64 step, int* moved) {
  const Means m{x, n, width, count, labels, centres, batch, first, sums};
  const i64 i = thread_id();
  if (i >= n || (step > 0 && !moved[step - 1])) return;
  int best = m.begin(i);
  float least = float_of(0x7f800000);
  for (int k = best, end = m.end(i); k < end; ++k) {
    float distance = 0;
    for (i64 c = 0; c < width; ++c) {
      const float gap = centres[k * width + c] - x[i * width + c];
      distance += gap * gap;
    }
    if (distance < least) least = distance, best = k;
  }
  if (best == labels[i]) return;
  const auto add = [&](i64 at, i64 value) { add_to(sums + at, value); };
  m.enter(i, labels[i], -1, add), m.enter(i, labels[i] = best, 1, add);
  moved[step] = 1;
}
