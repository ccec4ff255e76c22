/* The solver for any processor. Two lanes are what SSE2 and NEON have. */
#include <math.h>
#include <string.h>

#include "kernel.h"

#define LANES 2
#define CORE portable_core
#define CORE_NAME "portable"
#include "core.h"
