/* Runge-Kutta stages, each one loop: movement, reaction, update and error norm.
 *
 * codegen.py puts vectors.h and the model before this file. The model is SPECIES, MATRICES, FIELDS,
 * SCALARS, MAPS, NEIGHBOURS, LAYERED, matrix_of, proportional, reaction() and slopes().
 *
 * Nodes are taken LANES at a time, as a slice. slices.py describes the matrices' format.
 */

#define UNROLLED(i, n) _Pragma("GCC unroll 64") for (int i = 0; i < (n); i++)
#define EACH(s) UNROLLED(s, SPECIES)

enum { ASLEEP, CALM, RESTLESS };

typedef struct {
  double *registers; /* [4][SPECIES][stride], from the first owned node */
  int64_t stride, n_slices;
  const vec *table;
  const int32_t *first_entry; /* [n_slices + 1] */
  const int32_t *entries;     /* [][1 + MATRICES]: an offset, and each matrix's weights in the table */
  const int32_t *row_sums;    /* [n_slices][MATRICES], in the table */
  const int32_t *alike;       /* [n_slices]: how many from here on share one Stencil, or 0 */
  const int32_t *first_layer; /* [n_slices + 1]; a layer is one habitat's part of a slice */
  const int32_t *layers;      /* [][2 + FIELDS]: the habitat, then its shares and the fields in the table */
  const double *scalars;      /* [habitats][SCALARS], the species' paces first */
  const vec *maps;            /* [n_slices][rasters that change in time] */
  int8_t *wakefulness;        /* [n_slices] */
  const double *rest, *slack, *floors; /* [SPECIES] */
  double *found;              /* maxima that last_stage and survey report */
} Grid;

typedef struct {
  double source, target, slope, error_slope, is_last, n_terms, weights[3], terms[3];
} Stage;

/* What Python sets before each call. */
typedef struct {
  const Stage *stages;
  int64_t n_stages, order[4];
  double dt;
} Pass;

int lanes(void) { return LANES; }

INLINE double *in_register(const Grid *g, int index) { return g->registers + index * SPECIES * g->stride; }

/* Differences from the node's own value keep a uniform state exactly uniform. */
INLINE void move(const Grid *g, int64_t slice, const double *here, const vec *u, vec *rate) {
  EACH(s) rate[s] = matrix_of[s] < 0 ? all(0) : g->table[g->row_sums[slice * MATRICES + matrix_of[s]]] * u[s];
  const int32_t *entry = g->entries + (int64_t)g->first_entry[slice] * (1 + MATRICES);
  for (int n = g->first_entry[slice + 1] - g->first_entry[slice]; n > 0; n--, entry += 1 + MATRICES)
    EACH(s) if (matrix_of[s] >= 0)
      rate[s] += g->table[entry[1 + matrix_of[s]]] * (load(here + s * g->stride + entry[0]) - u[s]);
}

/* A lattice's slices have the same offsets and weights for a long stretch, so those stay in registers. */
typedef struct {
  int64_t offsets[NEIGHBOURS];
  vec weights[MATRICES + 1][NEIGHBOURS];
} Stencil;

INLINE void read_stencil(const Grid *g, int64_t slice, Stencil *stencil) {
  const int32_t *entry = g->entries + (int64_t)g->first_entry[slice] * (1 + MATRICES);
  UNROLLED(n, NEIGHBOURS) {
    stencil->offsets[n] = entry[n * (1 + MATRICES)];
    UNROLLED(m, MATRICES) stencil->weights[m][n] = g->table[entry[n * (1 + MATRICES) + 1 + m]];
  }
}

INLINE void move_on_lattice(const Grid *g, const Stencil *stencil, const double *here, const vec *u, vec *rate) {
  EACH(s) rate[s] = all(0);
  UNROLLED(n, NEIGHBOURS) EACH(s) if (matrix_of[s] >= 0)
    rate[s] += stencil->weights[matrix_of[s]][n] * (load(here + s * g->stride + stencil->offsets[n]) - u[s]);
}

/* Sums a generated function's n results over the habitats in a slice. */
#define OVER_HABITATS(function, plain_scalars, n, sums)                                                \
  const vec *maps = g->maps + slice * MAPS;                                                            \
  if (!LAYERED) function(u, plain_scalars, g->table, g->layers + slice * (2 + FIELDS) + 2, maps, sums); \
  else {                                                                                               \
    UNROLLED(i, n) sums[i] = all(0);                                                                   \
    for (int64_t at = g->first_layer[slice]; at < g->first_layer[slice + 1]; at++) {                   \
      const int32_t *layer = g->layers + at * (2 + FIELDS);                                            \
      vec share = g->table[layer[1]], part[n];                                                         \
      function(u, g->scalars + layer[0] * SCALARS, g->table, layer + 2, maps, part);                   \
      UNROLLED(i, n) sums[i] += v_where(share, share * part[i], all(0));                               \
    }                                                                                                  \
  }

INLINE int64_t next_awake(const Grid *g, int64_t slice, int64_t end) {
  for (uint64_t eight; slice + 8 <= end && (__builtin_memcpy(&eight, g->wakefulness + slice, 8), !eight);) slice += 8;
  while (slice < end && g->wakefulness[slice] == ASLEEP) slice++;
  return slice;
}

INLINE void wake_neighbours(const Grid *g, int64_t slice) {
  g->wakefulness[slice] = RESTLESS;
  for (int64_t at = g->first_entry[slice]; at < g->first_entry[slice + 1]; at++)
    for (int lane = 0; lane < LANES; lane += LANES - 1) {
      int64_t node = slice * LANES + lane + g->entries[at * (1 + MATRICES)];
      if (node >= 0 && node / LANES < g->n_slices && g->wakefulness[node / LANES] == ASLEEP)
        g->wakefulness[node / LANES] = CALM;
    }
}

INLINE int stirs(const Grid *g, const vec *u) {
  mask moved = {0};
  EACH(s) moved |= (mask)(v_abs(u[s] - g->rest[s]) > g->slack[s]);
  return any(moved);
}

typedef struct {
  const double *source, *terms[3];
  double *target, weights[3], dt, error_dt, scalars[SCALARS], floors[SPECIES];
  vec error, poison, growth, lowest, highest[SPECIES];
} Sweep;

INLINE void update(const Grid *g, Sweep *w, int64_t slice, const Stencil *stencil, const int last, const int n_terms) {
  const int64_t node = slice * LANES;
  vec u[SPECIES], moved[SPECIES], reacted[SPECIES], next[SPECIES];
  EACH(s) u[s] = *(const vec *)(w->source + s * g->stride + node);
  OVER_HABITATS(reaction, w->scalars, SPECIES, reacted)
  if (stencil) move_on_lattice(g, stencil, w->source + node, u, moved);
  else move(g, slice, w->source + node, u, moved);
  EACH(s) {
    vec rate = w->scalars[s] * moved[s] + reacted[s], pull = all(0);
    UNROLLED(i, 3) if (i < n_terms) pull += w->weights[i] * (*(const vec *)(w->terms[i] + s * g->stride + node) - u[s]);
    next[s] = last || !n_terms ? u[s] + w->dt * rate : u[s] + (w->dt * rate + pull);
    *(vec *)(w->target + s * g->stride + node) = next[s];
    if (last) {
      vec miss = v_abs(w->error_dt * rate + pull) / (v_abs(next[s]) + w->floors[s]);
      w->error = v_max(w->error, miss), w->poison += miss;
      w->highest[s] = v_max(w->highest[s], next[s]), w->lowest = v_min(w->lowest, next[s]);
      if (proportional[s])
        w->growth = v_max(w->growth, v_min(v_abs(rate), v_abs(reacted[s])) / (v_abs(u[s]) + 1e-280));
    }
  }
  if (__builtin_expect(g->wakefulness[slice] == CALM, 0) && stirs(g, next)) wake_neighbours(g, slice);
}

INLINE void sweep(const Grid *shared, const Pass *pass, const Stage *stage, int64_t slice, int64_t stop, const int last,
                  const int n_terms) {
  /* Local copies, which the compiler knows that no store changes. */
  const Grid grid = *shared, *g = &grid;
  Sweep w = {.dt = pass->dt * stage->slope, .error_dt = pass->dt * stage->error_slope};
  w.source = in_register(g, pass->order[(int)stage->source]);
  w.target = in_register(g, pass->order[(int)stage->target]);
  UNROLLED(i, 3) w.terms[i] = in_register(g, pass->order[(int)stage->terms[i]]), w.weights[i] = stage->weights[i];
  UNROLLED(i, SCALARS) w.scalars[i] = g->scalars[i];
  EACH(s) w.floors[s] = g->floors[s];

  for (; slice < stop; slice = next_awake(g, slice, stop)) {
    if (!g->alike[slice]) {
      update(g, &w, slice++, 0, last, n_terms);
      continue;
    }
    const int64_t end = slice + g->alike[slice] < stop ? slice + g->alike[slice] : stop;
    Stencil stencil;
    read_stencil(g, slice, &stencil);
    for (; slice < end && g->wakefulness[slice] != ASLEEP; slice++) update(g, &w, slice, &stencil, last, n_terms);
  }

  if (last) {
    g->found[0] = any((mask)(w.poison != w.poison)) ? INFINITY : fmax(g->found[0], greatest(w.error));
    g->found[1] = fmax(g->found[1], greatest(w.growth));
    g->found[2] = fmax(g->found[2], greatest(-w.lowest));
    EACH(s) g->found[3 + s] = fmax(g->found[3 + s], greatest(w.highest[s]));
  }
}

#define FLUSHED(call) { uint64_t mode = get_float_mode(); set_float_mode(mode | FLUSH_TO_ZERO); call; set_float_mode(mode); }
#define APART static __attribute__((noinline)) void

#define SWEEP(name, last, n_terms) \
  APART name(const Grid *g, const Pass *p, const Stage *stage, int64_t a, int64_t b) { sweep(g, p, stage, a, b, last, n_terms); }

SWEEP(plain_sweep, 0, 0)
SWEEP(pulled_sweep, 0, (int)stage->n_terms)
SWEEP(last_sweep, 1, (int)stage->n_terms)

APART do_tasks(const Grid *g, const Pass *pass, const int32_t *task) {
  for (; task[0] >= 0; task += 3) {
    const int64_t first = task[0] < pass->n_stages ? next_awake(g, task[1], task[2]) : task[2];
    if (first == task[2]) continue;
    const Stage *stage = pass->stages + task[0];
    (stage->is_last ? last_sweep : stage->n_terms ? pulled_sweep : plain_sweep)(g, pass, stage, first, task[2]);
  }
}

/* Takes one phase of schedule.py. A last stage finds the error, the growth per head, minus the lowest value, and
 * each species' highest. */
void advance(const Grid *g, const Pass *pass, const int32_t *tasks) { FLUSHED(do_tasks(g, pass, tasks)) }

APART survey_sweep(const Grid *g, const double *source) {
  vec loss = all(0), radius = all(0), unseeded[SPECIES];
  EACH(s) unseeded[s] = all(0);
  for (int64_t slice = 0; (slice = next_awake(g, slice, g->n_slices)) < g->n_slices; slice++) {
    vec u[SPECIES], J[SPECIES * SPECIES];
    EACH(s) u[s] = *(const vec *)(source + s * g->stride + slice * LANES);
    OVER_HABITATS(slopes, g->scalars, SPECIES * SPECIES, J)
    EACH(s) {
      /* Gershgorin's bound, in a form that the species' units do not change. */
      vec own = v_finite(J[s * SPECIES + s]), bound = v_abs(own);
      EACH(r) if (r != s) bound += v_sqrt(v_finite(v_abs(J[s * SPECIES + r] * J[r * SPECIES + s])));
      loss = v_max(loss, -own), radius = v_max(radius, bound);
      unseeded[s] = v_max(unseeded[s], pick((mask)(u[s] > g->slack[s]), all(0), own));
    }
  }
  g->found[0] = greatest(loss), g->found[1] = greatest(radius);
  EACH(s) g->found[3 + s] = greatest(unseeded[s]);
}

/* Finds the reactions' fastest loss, their stiffness, and how fast each species could grow where it is within the slack of zero. */
void survey(const Grid *g, int source) { FLUSHED(survey_sweep(g, in_register(g, source))) }

/* Wakes every slice that is away from rest, and the neighbours of all that are restless. */
void rouse(const Grid *g, int source) {
  for (int64_t slice = 0; slice < g->n_slices; slice++) {
    vec u[SPECIES];
    EACH(s) u[s] = *(const vec *)(in_register(g, source) + s * g->stride + slice * LANES);
    if (g->wakefulness[slice] == RESTLESS || stirs(g, u)) wake_neighbours(g, slice);
  }
}
