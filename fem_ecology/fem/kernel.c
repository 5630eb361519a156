/* One Runge-Kutta stage in one pass over memory: movement, reaction, update and error norm.
 *
 * codegen.py puts vectors.h and the model before this file. The model is SPECIES, MATRICES, FIELDS,
 * SCALARS, LAYERED, matrix_of, proportional, reaction() and slopes().
 *
 * Nodes are taken LANES at a time, as a slice. slices.py describes the matrices' format.
 */

#define EACH(s) _Pragma("GCC unroll 16") for (int s = 0; s < SPECIES; s++)

enum { ASLEEP, CALM, RESTLESS };

typedef struct {
  double *registers; /* [4][SPECIES][stride], from the first owned node */
  int64_t stride, n_slices;
  const vec *table;
  const int32_t *first_entry; /* [n_slices + 1] */
  const int32_t *entries;     /* [][1 + MATRICES]: an offset, and each matrix's weights in the table */
  const int32_t *row_sums;    /* [n_slices][MATRICES], in the table */
  const int32_t *first_layer; /* [n_slices + 1]; a layer is one habitat's part of a slice */
  const int32_t *layers;      /* [][2 + FIELDS]: the habitat, then its shares and the fields in the table */
  const double *scalars;      /* [habitats][SCALARS], the species' paces first */
  const vec *maps;            /* [n_slices][rasters that change in time] */
  int8_t *wakefulness;        /* [n_slices] */
  const double *rest, *slack, *floors; /* [SPECIES] */
  double *found;              /* maxima that last_stage and survey report */
} Grid;

typedef struct {
  int32_t source, target, n_terms, terms[3];
  double weights[3], dt, error_dt;
} Stage;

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

/* Sums a generated function's n results over the habitats in a slice. */
#define OVER_HABITATS(function, n, sums)                                                              \
  if (!LAYERED) function(u, g->scalars, g->table, g->layers + slice * (2 + FIELDS) + 2, g->maps + slice * MAPS, sums); \
  else {                                                                                              \
    _Pragma("GCC unroll 16") for (int i = 0; i < n; i++) sums[i] = all(0);                            \
    for (int64_t at = g->first_layer[slice]; at < g->first_layer[slice + 1]; at++) {                  \
      const int32_t *layer = g->layers + at * (2 + FIELDS);                                           \
      vec share = g->table[layer[1]], part[n];                                                        \
      function(u, g->scalars + layer[0] * SCALARS, g->table, layer + 2, g->maps + slice * MAPS, part); \
      _Pragma("GCC unroll 16") for (int i = 0; i < n; i++) sums[i] += v_where(share, share * part[i], all(0)); \
    }                                                                                                 \
  }

static void wake_neighbours(const Grid *g, int64_t slice) {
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

/* runs lists pairs of a first slice and one past the last, and ends with -1. */
INLINE void sweep(const Grid *shared, const Stage *stage, const int32_t *runs, const int last, const int n_terms) {
  const Grid grid = *shared, *g = &grid; /* a copy, which the stores below cannot be thought to change */
  const double *source = in_register(g, stage->source), *terms[3];
  double *target = in_register(g, stage->target), weights[3], paces[SPECIES];
  const double dt = stage->dt, error_dt = stage->error_dt;
  for (int i = 0; i < n_terms; i++) terms[i] = in_register(g, stage->terms[i]), weights[i] = stage->weights[i];
  vec error = all(0), poison = all(0), growth = all(0), lowest = all(0), highest[SPECIES];
  EACH(s) highest[s] = all(0), paces[s] = g->scalars[s];

  for (; runs[0] >= 0; runs += 2)
    for (int64_t slice = runs[0], end = runs[1]; slice < end; slice++) {
      const int8_t wakefulness = g->wakefulness[slice];
      if (wakefulness == ASLEEP) continue;
      const int64_t node = slice * LANES;
      vec u[SPECIES], moved[SPECIES], reacted[SPECIES], next[SPECIES];
      EACH(s) u[s] = *(const vec *)(source + s * g->stride + node);
      OVER_HABITATS(reaction, SPECIES, reacted)
      move(g, slice, source + node, u, moved);
      EACH(s) {
        vec rate = paces[s] * moved[s] + reacted[s], pull = all(0);
        for (int i = 0; i < n_terms; i++) pull += weights[i] * (*(const vec *)(terms[i] + s * g->stride + node) - u[s]);
        next[s] = last || !n_terms ? u[s] + dt * rate : u[s] + (dt * rate + pull);
        *(vec *)(target + s * g->stride + node) = next[s];
        if (last) {
          vec miss = v_abs(error_dt * rate + pull) / (v_abs(next[s]) + g->floors[s]);
          error = v_max(error, miss), poison += miss;
          highest[s] = v_max(highest[s], next[s]), lowest = v_min(lowest, next[s]);
          if (proportional[s]) growth = v_max(growth, v_min(v_abs(rate), v_abs(reacted[s])) / (v_abs(u[s]) + 1e-280));
        }
      }
      if (wakefulness == CALM && stirs(g, next)) wake_neighbours(g, slice);
    }

  if (last) {
    g->found[0] = any((mask)(poison != poison)) ? INFINITY : fmax(g->found[0], greatest(error));
    g->found[1] = fmax(g->found[1], greatest(growth));
    g->found[2] = fmax(g->found[2], greatest(-lowest));
    EACH(s) g->found[3 + s] = fmax(g->found[3 + s], greatest(highest[s]));
  }
}

#define FLUSHED(call) { uint64_t mode = get_float_mode(); set_float_mode(mode | FLUSH_TO_ZERO); call; set_float_mode(mode); }
#define APART static __attribute__((noinline)) void

APART plain_sweep(const Grid *g, const Stage *stage, const int32_t *runs) { sweep(g, stage, runs, 0, 0); }
APART pulled_sweep(const Grid *g, const Stage *stage, const int32_t *runs) { sweep(g, stage, runs, 0, stage->n_terms); }
APART last_sweep(const Grid *g, const Stage *stage, const int32_t *runs) { sweep(g, stage, runs, 1, stage->n_terms); }

void stage(const Grid *g, const Stage *stage, const int32_t *runs) {
  FLUSHED((stage->n_terms ? pulled_sweep : plain_sweep)(g, stage, runs))
}

/* Finds the error, the growth per head, minus the lowest value, and each species' highest. */
void last_stage(const Grid *g, const Stage *stage, const int32_t *runs) { FLUSHED(last_sweep(g, stage, runs)) }

APART survey_sweep(const Grid *g, const double *source) {
  vec loss = all(0), radius = all(0), unseeded[SPECIES];
  EACH(s) unseeded[s] = all(0);
  for (int64_t slice = 0; slice < g->n_slices; slice++) {
    if (g->wakefulness[slice] == ASLEEP) continue;
    vec u[SPECIES], J[SPECIES * SPECIES];
    EACH(s) u[s] = *(const vec *)(source + s * g->stride + slice * LANES);
    OVER_HABITATS(slopes, SPECIES * SPECIES, J)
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
