// What C++ and CUDA both compile lives in this folder. It includes no standard header,
// so NVRTC takes it without a toolkit.
#pragma once

#ifdef __CUDACC__
#define SHARED __device__ inline
#define MEMCPY memcpy
#define LOG log
#define RINT rintf
#define ROLLED _Pragma("unroll 1")  // saves registers, and most of the time to compile
typedef long long i64;
typedef int Index;
#else
#define SHARED inline
#define MEMCPY __builtin_memcpy
#define LOG __builtin_log
#define RINT __builtin_rintf
#define ROLLED
typedef __INT64_TYPE__ i64;
typedef i64 Index;  // as wide as an address, so that an offset folds into the pointer
#endif
typedef unsigned long long u64;

constexpr float kLevels = 100;             // `LEVELS` in ops/common.py
constexpr unsigned kGolden = 0x9e3779b9u;  // the step between consecutive keys

// A bijection on 32 bits; the same as `mix` in _base/hashing.py.
SHARED unsigned mix(unsigned h) {
  h = (h ^ (h >> 16)) * 0x85ebca6bu;
  h = (h ^ (h >> 13)) * 0xc2b2ae35u;
  return h ^ (h >> 16);
}

template <class T>
SHARED T larger(T a, T b) {
  return a > b ? a : b;
}

template <class T>
SHARED T smaller(T a, T b) {
  return a < b ? a : b;
}

template <class T>
SHARED T absolute(T value) {
  return value < 0 ? -value : value;
}

SHARED int bits_of(float value) {
  int bits;
  MEMCPY(&bits, &value, sizeof bits);
  return bits;
}

SHARED float float_of(int bits) {
  float value;
  MEMCPY(&value, &bits, sizeof bits);
  return value;
}
