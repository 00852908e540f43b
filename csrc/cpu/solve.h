// The entry points that solve_edges.cpp strings together.
#pragma once

#include "../common/small_louvain.h"
#include "common.h"

inline int bit_length(int64_t value) { return value ? 64 - __builtin_clzll(value) : 0; }

// Of an edge list. The last two are symmetric too. As in ops/cpu.py.
enum Order { kUnsorted, kSorted, kLooped };

API coalesce_sorted(const void* row, const void* col, int64_t id_bytes,
                    const void* weight, int64_t weight_bytes, int64_t size, int64_t n,
                    int64_t* rowptr, int32_t* out, int64_t threads);
API drop_loops(const void* weight, int64_t weight_bytes, int64_t n, int64_t* rowptr,
               int32_t* col, double* sums);
API coalesce_any(const void* row, const void* col, int64_t id_bytes, const void* weight,
                 int64_t weight_bytes, int64_t size, int64_t first, int64_t n,
                 int64_t nodes, int64_t* rowptr, int32_t* out, double* sums,
                 int64_t threads);
API fixed_point(const int64_t* rowptr, int64_t rows, const void* exact, int64_t bytes,
                double largest, int64_t room, int64_t* weight, int64_t* degree,
                int64_t threads);
API solve(const Problem* problem, const Task* tasks, int64_t count, int64_t threads);
