// The entry points that solve_edges.cpp strings together.
#pragma once

#include "../common/small_louvain.h"
#include "common.h"

struct Weighted {
  int32_t col, reversed;
  double weight;
};

API coalesce_sorted(const void* row, const void* col, int64_t id_bytes,
                    const double* weight, int64_t size, int64_t n, int64_t* rowptr,
                    int32_t* out, int64_t threads);
API coalesce_any(const void* row, const void* col, int64_t id_bytes,
                 const double* weight, int64_t size, int64_t first, int64_t n,
                 int64_t* rowptr, void* out, int64_t threads);
API solve(const Problem* problem, int64_t threads);
