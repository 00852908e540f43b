// Choosing the instruction set, and asking for huge pages.
#include "common.h"

#ifdef __linux__
#include <sys/mman.h>
#endif

Isa isa = kBaseline;

// Selects the best instruction set that is at most `limit`, and returns it.
API select_isa(int64_t limit) {
  Isa best = kBaseline;
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2")) best = kAvx2;
  if (best == kAvx2 && __builtin_cpu_supports("avx512f") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
      __builtin_cpu_supports("avx512bw")) {
    best = kAvx512;
  }
#endif
  return isa = static_cast<Isa>(std::min<int64_t>(best, limit));
}

API has_threads() {
#ifdef _OPENMP
  return 1;
#else
  return 0;
#endif
}

// Huge pages spare a random gather its TLB misses, and a new array its faults.
API advise_huge([[maybe_unused]] char* data, [[maybe_unused]] int64_t bytes) {
#ifdef MADV_HUGEPAGE
  const int64_t skip = -reinterpret_cast<uintptr_t>(data) % 4096;
  madvise(data + skip, bytes - skip, MADV_HUGEPAGE);
#endif
  return 0;
}
