// Runs CUDA kernels on an x86-64 CPU, for tests only. Each thread is a fiber that
// runs until it reaches a barrier, a shuffle or some atomics. Blocks, warps and lanes
// go in random order, and a warp runs as far ahead as barriers let it.
#include <math.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <random>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
#define __shared__ static  // blocks run one at a time

static struct {
  unsigned x;
} threadIdx, blockIdx, gridDim;

// Saves the callee-saved registers and the stack pointer, and loads another set.
extern "C" void switch_stack(void** save, void* load);
asm(R"(
  .pushsection .text
  .hidden switch_stack
  .globl switch_stack
switch_stack:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  ret
  .popsection
)");

namespace shim {

enum State { kReady, kAtWarp, kAtBlock, kDone };
constexpr int kMaxThreads = 1024, kStackWords = 4096;

static struct Fiber {
  void* stack_pointer;
  State state;
  int line;  // of the barrier or shuffle it waits at
  uint64_t offered, shuffled;
  uint64_t steps;  // since its warp last met
} fibers[kMaxThreads];

alignas(16) static void* stacks[kMaxThreads][kStackWords];
static void* scheduler;
static void (*body)(const uint64_t*);
static const uint64_t* arguments;
static std::minstd_rand rng;

// With -fsanitize-coverage=trace-pc, a step is a basic block. Between two meetings a
// warp takes as many as its slowest lane, while the others idle.
static uint64_t steps, depths[kMaxThreads / 32];
static struct {
  uint64_t depth, busy,
      all;  // the longest chain in a warp; lanes' steps, and their room
} usage;

static void meet(Fiber* warp) {
  uint64_t most = 0;
  for (int k = 0; k < 32; ++k)
    most = std::max(most, warp[k].steps), usage.busy += std::exchange(warp[k].steps, 0);
  usage.all += 32 * most;
  usage.depth = std::max(usage.depth, depths[(warp - fibers) / 32] += most);
}

static void wait(State state, int line) {
  Fiber& self = fibers[threadIdx.x];
  self.state = state, self.line = line;
  switch_stack(&self.stack_pointer, scheduler);
}

static void maybe_yield() {
  if (rng() % 2) wait(kReady, 0);
}

static void enter() {
  body(arguments);
  wait(kDone, 0);
}

template <class T>
T shuffle_xor(unsigned mask, T value, int bits, int line) {
  if (mask != 0xffffffffu || bits < 0 || bits > 31) __builtin_trap();
  std::memcpy(&fibers[threadIdx.x].offered, &value, sizeof value);
  wait(kAtWarp, line);
  std::memcpy(&value, &fibers[threadIdx.x ^ bits].shuffled, sizeof value);
  return value;
}

static unsigned ballot(unsigned mask, bool value, int line) {
  shuffle_xor(mask, uint64_t(value), 0, line);
  unsigned lanes = 0;
  for (int k = 0; k < 32; ++k) lanes |= fibers[threadIdx.x / 32 * 32 + k].shuffled << k;
  return lanes;
}

static bool together(const Fiber* group, int size) {
  return std::all_of(group, group + size, [&](const Fiber& f) {
    return f.state == group->state && f.line == group->line;
  });
}

// Runs a warp until it waits for the block. False if its lanes part ways.
static bool run_warp(int first) {
  Fiber* warp = fibers + first;
  for (;;) {
    bool ran = false;
    const unsigned offset = rng(), step = rng() | 1;
    for (unsigned k = 0; k < 32; ++k) {
      threadIdx.x = first + (offset + k * step) % 32;
      if (fibers[threadIdx.x].state != kReady) continue;
      steps = 0;
      switch_stack(&scheduler, fibers[threadIdx.x].stack_pointer);
      fibers[threadIdx.x].steps += steps;
      ran |= fibers[threadIdx.x].state == kReady;
    }
    if (ran) continue;
    meet(warp);
    if (!together(warp, 32)) return false;
    if (warp->state != kAtWarp) return true;
    for (int k = 0; k < 32; ++k)
      warp[k].shuffled = warp[k].offered, warp[k].state = kReady;
  }
}

static bool run_block(int threads) {
  for (int t = 0; t < threads; ++t) {
    stacks[t][kStackWords - 2] = reinterpret_cast<void*>(enter);
    fibers[t] = {&stacks[t][kStackWords - 8], kReady, 0, 0, 0, 0};
    depths[t / 32] = 0;
  }
  std::vector<int> warps(threads / 32);
  std::iota(warps.begin(), warps.end(), 0);
  for (;;) {
    std::shuffle(warps.begin(), warps.end(), rng);
    for (int w : warps) {
      if (!run_warp(32 * w)) return false;
    }
    if (!together(fibers, threads)) return false;
    if (fibers->state == kDone) return true;
    for (int t = 0; t < threads; ++t) fibers[t].state = kReady;
  }
}

// How the launcher must pass a parameter: NumPy's kind for the scalar, then the
// kind and size of what it points to.
template <class T>
std::string describe() {
  using To = std::remove_cv_t<std::remove_pointer_t<T>>;
  const char kind = std::is_same_v<To, bool> ? 'b' : std::is_integral_v<To> ? 'i' : 'f';
  return (std::is_pointer_v<T> ? "*" : "") + (kind + std::to_string(sizeof(To))) + " ";
}

template <class T>
T unpack(uint64_t bits) {
  static_assert(sizeof(T) == 8, "kernel parameters are pointers, i64 or double");
  T value;
  std::memcpy(&value, &bits, 8);
  return value;
}

template <auto kernel>
struct Entry;
template <class... T, void (*kernel)(T...)>
struct Entry<kernel> {
  template <size_t... K>
  static void call(const uint64_t* a, std::index_sequence<K...>) {
    kernel(unpack<T>(a[K])...);
  }

  static const char* signature() {
    static const std::string text = (describe<T>() + ...);
    return text.c_str();
  }

  // Returns 0, or the line of a barrier or shuffle that some threads did not reach.
  static int launch(int64_t blocks, int threads, const uint64_t* a, unsigned seed) {
    body = [](const uint64_t* b) { call(b, std::index_sequence_for<T...>()); };
    arguments = a, gridDim.x = blocks;
    rng.seed(seed), usage = {};
    std::vector<unsigned> order(blocks);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), rng);
    for (unsigned block : order) {
      blockIdx.x = block;
      if (run_block(threads)) continue;
      return std::max_element(fibers, fibers + threads,
                              [](Fiber& f, Fiber& g) { return f.line < g.line; })
          ->line;
    }
    return 0;
  }
};

}  // namespace shim

extern "C" __attribute__((no_sanitize_coverage)) void __sanitizer_cov_trace_pc() {
  ++shim::steps;
}
extern "C" const void* last_usage() { return &shim::usage; }

#define __syncthreads() shim::wait(shim::kAtBlock, __LINE__)
#define __syncwarp() shim::wait(shim::kAtWarp, __LINE__)
#define __threadfence() shim::maybe_yield()
#define __nanosleep(nanoseconds) shim::maybe_yield()
#define __popc __builtin_popcount
#define __ballot_sync(mask, value) shim::ballot(mask, value, __LINE__)
#define __shfl_xor_sync(mask, value, bits) \
  shim::shuffle_xor(mask, value, bits, __LINE__)

// Only integer atomics exist here, so a kernel with a float one does not compile.
// Other lanes may or may not get a turn first, as on a device.
inline unsigned long long atomicAdd(unsigned long long* p, unsigned long long value) {
  shim::maybe_yield();
  return std::exchange(*p, *p + value);
}
inline int atomicAdd(int* p, int value) {
  shim::maybe_yield();
  return std::exchange(*p, *p + value);
}
template <class T, class = std::enable_if_t<std::is_integral_v<T>>>
void atomicMax(T* p, T value) {
  shim::maybe_yield();
  *p = std::max(*p, value);
}
inline int atomicCAS(int* p, int expected, int value) {
  shim::maybe_yield();
  return std::exchange(*p, *p == expected ? value : *p);
}
inline unsigned __float_as_uint(float value) {
  unsigned bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

#define EXPORT(name)                                                                   \
  extern "C" const char* signature_##name() { return shim::Entry<name>::signature(); } \
  extern "C" int launch_##name(int64_t blocks, int threads, const uint64_t* a,         \
                               unsigned seed) {                                        \
    return shim::Entry<name>::launch(blocks, threads, a, seed);                        \
  }
