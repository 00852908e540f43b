// Finding, inserting and deleting entries of a sorted CSR.
#include "common.h"

API locate(const Csr* graph, const int32_t* row, const int32_t* col, int64_t count,
           int64_t* at, int64_t threads) {
  const Csr g = *graph;
  return guarded([&] {
    parallel_for(count, 1024, threads, [=](int64_t lo, int64_t hi, int) {
      for_rows(g, row + lo, hi - lo, [&](int32_t i) {
        const int64_t* ptr = g.rowptr + (i - g.first);
        at[lo] = std::lower_bound(g.col + ptr[0], g.col + ptr[1], col[lo]) - g.col;
        ++lo;
      });
    });
    return 0;
  });
}

// Copies `old`, putting added[k] before old[at[k]], or leaving that one out if
// `added` is null. Elements are `bytes` long.
API splice(const char* old, int64_t size, int64_t bytes, const int64_t* at,
           int64_t count, const char* added, char* out, int64_t threads) {
  return guarded([&] {
    parallel_for(count + 1, grain_for(count + 1, size / 16, threads), threads,
                 [=](int64_t lo, int64_t hi, int) {
                   for (int64_t k = lo; k < hi;
                        ++k) {  // the run that ends at the k-th change
                     const int64_t begin = k == 0 ? 0 : at[k - 1] + !added,
                                   end = k < count ? at[k] : size;
                     const int64_t shift = added ? k : -k;
                     if (end > begin)
                       std::memcpy(out + (begin + shift) * bytes, old + begin * bytes,
                                   (end - begin) * bytes);
                     if (added && k < count)
                       std::memcpy(out + (end + k) * bytes, added + k * bytes, bytes);
                   }
                 });
    return 0;
  });
}
