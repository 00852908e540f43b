// What the process knows of its machine: the instruction set, and how busy it is.
#pragma once

#include <cstdint>

#define API extern "C" __attribute__((visibility("default"))) int64_t

enum Isa { kBaseline, kAvx2, kAvx512 };
extern Isa isa;

// While other processes hold the cores, threads mostly wait for one that is not
// running. These two notice that, and keep to one thread for a while.
bool crowded();
void report_region(double worked, double waited, double longest_chunk);
double seconds();

API advise_huge(char* data, int64_t bytes);
