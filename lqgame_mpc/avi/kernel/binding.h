/* What the files that face Python share. Arrays cross by the buffer protocol alone, so the
 * extension does not depend on a NumPy version. */
#ifndef LQGAME_MPC_BINDING_H
#define LQGAME_MPC_BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

#define MATRICES "lqgame_mpc.matrices"
#define WORKSPACE "lqgame_mpc.workspace"
#define INEQUALITY_FRONT "lqgame_mpc.inequality_front"
#define PARAMETRIC_FRONT "lqgame_mpc.parametric_front"
#define LINEAR_MAP "lqgame_mpc.linear_map"
/* As the count of get_view, which then leaves the shape to its caller. */
#define ANY_COUNT ((size_t)-1)
#define SIDES "lqgame_mpc.sides"
#define BAND "lqgame_mpc.band"
#define RECURSION "lqgame_mpc.recursion"
#define VARYING "lqgame_mpc.varying"

#define MISFIT "the dimensions do not fit together"

/* What a capsule holds: one of the structs of kernel.h, and everything that it points to. */
struct owner {
    union {
        struct matrices matrices;
        struct workspace workspace;
        struct inequality_front inequalities;
        struct parametric_front parametric;
        struct linear_map map;
        struct band band;
        struct sides sides;
        struct recursion recursion;
        struct varying varying;
    };
    /* The capsule of the matrices that a workspace or a front was made for. */
    PyObject *parent;
    void *blocks[40];
    Py_buffer views[8];
    int block_count, view_count;
    /* Once `failed` is set, with an exception, the functions below do nothing. */
    bool failed;
    /* A solve is running in this workspace. Read and written under the GIL. */
    bool busy;
};

struct owner *new_owner(PyObject *parent);
/* The capsule, or NULL after freeing an owner that has failed. */
PyObject *finish_owner(struct owner *owner, const char *name);
/* Free what an owner on the stack held for one call, and say whether all went well. */
bool end_call(struct owner *owner);
/* Fail with MISFIT unless the condition holds, or unless every index is below `rows`. */
void require(struct owner *owner, bool condition);
void require_rows(struct owner *owner, const int *indices, int count, int rows);
/* Zeroed and aligned, with room to run a panel past `count`. */
void *allocate(struct owner *owner, size_t count, size_t item_size);
/* The memory of an array, which stays alive with the owner. */
void *borrow(struct owner *owner, PyObject *array, char format, size_t count, bool writable);
void *copy_of(struct owner *owner, PyObject *array, char format, size_t count);
void pack_panels(struct owner *owner, struct panels *panels, PyObject *array, int rows, int width);
void index_rows(struct owner *owner, struct rows *index, PyObject *array, int rows, int width);

/* Whether `array` is contiguous with `count` items of this format. Sets no exception. */
bool get_view(PyObject *array, Py_buffer *view, char format, size_t count, bool writable);

/* A product of dimensions that no array matches if one of them is negative. */
static inline size_t area(int rows, int width)
{
    return rows < 0 || width < 0 ? (size_t)PY_SSIZE_T_MAX / 16 : (size_t)rows * width;
}

/* The build of the arithmetic that is in use. */
extern const struct core *core;

/* What a solve changes about its thread. */
struct suspended {
    PyThreadState *thread;
    unsigned float_mode;
};

/* False, with an exception, if another thread is solving with this owner. */
bool is_idle(const struct owner *owner);
struct suspended begin_solve(struct owner *owner);
void end_solve(struct owner *owner, struct suspended saved);

void find_chain(struct owner *owner);
PyObject *drop_negligible(PyObject *module, PyObject *arguments);
PyObject *equilibrate(PyObject *module, PyObject *arguments);
PyObject *merge_rows(PyObject *module, PyObject *arguments);
PyObject *make_sides(PyObject *module, PyObject *arguments);
PyObject *weigh_sides(PyObject *module, PyObject *arguments);
PyObject *pull_sides(PyObject *module, PyObject *arguments);
PyObject *follow_sides(PyObject *module, PyObject *arguments);
PyObject *advance_sides(PyObject *module, PyObject *arguments);
PyObject *make_band(PyObject *module, PyObject *arguments);
PyObject *make_recursion(PyObject *module, PyObject *arguments);
PyObject *factor_system(PyObject *module, PyObject *arguments);
PyObject *solve_system(PyObject *module, PyObject *arguments);
PyObject *propagate(PyObject *module, PyObject *arguments);
PyObject *make_varying(PyObject *module, PyObject *arguments);
PyObject *factor_varying_system(PyObject *module, PyObject *arguments);
PyObject *solve_varying_system(PyObject *module, PyObject *arguments);
PyObject *make_matrices(PyObject *module, PyObject *arguments);
PyObject *make_workspace(PyObject *module, PyObject *arguments);
PyObject *make_inequality_front(PyObject *module, PyObject *arguments);
PyObject *make_parametric_front(PyObject *module, PyObject *arguments);
PyObject *make_linear_map(PyObject *module, PyObject *arguments);
PyObject *apply_linear_map(const struct core *core, const struct linear_map *map, PyObject *array);

#endif
