/* The solver with AVX2 and FMA. module.c uses it only on a processor that has both. */
#include <math.h>
#include <string.h>

#include "kernel.h"

#ifdef HAVE_AVX2_CORE

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define LANES 4
#define CORE avx2_core
#define CORE_NAME "avx2"
#include "core.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

#endif
