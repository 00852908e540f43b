// Choosing the instruction set and the threads, and asking for huge pages.
#include "runtime.h"

#include <algorithm>
#include <chrono>

#ifdef _OPENMP
#include <omp.h>
#endif

#ifdef __linux__
#include <sys/mman.h>
#endif

Isa isa = kBaseline;

namespace {

constexpr double kMostDebt = 0.005, kShortestPause = 0.02, kLongestPause = 1.28;

// Results do not depend on the thread count, so timing may decide it.
thread_local struct {
  double debt = 0;  // seconds lost to waiting, less those that more threads saved
  double pause = kShortestPause, until = 0;
  int lent = 0;  // the caller's OpenMP threads, while `borrow_threads` holds
} crowding;

}  // namespace

double seconds() {
  const auto now = std::chrono::steady_clock::now().time_since_epoch();
  return std::chrono::duration<double>(now).count();
}

bool crowded() {
  const bool is = seconds() < crowding.until;
#ifdef _OPENMP
  if (crowding.lent) omp_set_num_threads(is ? 1 : crowding.lent);
#endif
  return is;
}

// A wait of about a chunk is the price of sharing work out. A longer one is not.
void report_region(double worked, double waited, double longest_chunk) {
  auto& c = crowding;
  c.debt = std::max(0., c.debt + std::max(0., waited - 2 * longest_chunk) - worked / 2);
  if (c.debt < kMostDebt) return;
  const double now = seconds();
  const bool again = now < c.until + std::max(c.pause, 0.1);
  c.pause = again ? std::min(2 * c.pause, kLongestPause) : kShortestPause;
  c.debt = kMostDebt / 2, c.until = now + c.pause;
}

// Between a call with 1 and one with 0, torch's operators on this thread pause their
// threads along with ours, if they use the same OpenMP.
API borrow_threads([[maybe_unused]] int64_t begin) {
#ifdef _OPENMP
  if (crowding.lent) omp_set_num_threads(crowding.lent);
  crowding.lent = begin ? omp_get_max_threads() : 0;
#endif
  return crowded();
}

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
