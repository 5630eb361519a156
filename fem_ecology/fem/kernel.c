/* A Runge-Kutta stage in one loop: movement, reaction, update and error norm.
 *
 * codegen.py joins vectors.h, the model, this file, mail.c and steps.c. The model is SPECIES, MATRICES, FIELDS,
 * SCALARS, MAPS, PLANAR, LAYERED, matrix_of, proportional, reaction() and slopes().
 *
 * Nodes are taken LANES at a time, as a slice. slices.py describes the matrices' format.
 */

#define UNROLLED(i, n) _Pragma("GCC unroll 64") for (int i = 0; i < (n); i++)
#define EACH(s) UNROLLED(s, SPECIES)
#define FOUND (3 + SPECIES)

enum { ASLEEP, CALM, RESTLESS };

/* Slices of a lattice that share one stencil. A node's neighbours are the two beside it in its row, and two in
 * each of the rows below and above. */
typedef struct {
  int64_t first, end, below, above;
  double weights[MATRICES][2]; /* along the row, and across it */
} Run;

/* A slice that is in no run. Its `row_sums` and `weights` are places in the table, counted in doubles. */
typedef struct {
  int32_t slice, n_entries, row_sums[MATRICES];
  struct {
    int32_t offset, weights[MATRICES];
  } entries[];
} Loner;

/* One habitat's part of a slice, and how many more follow. Its `share` and `fields` are places in the table. */
typedef struct {
  int32_t habitat, more, share, fields[FIELDS];
} Layer;

typedef struct {
  double *registers; /* [4][SPECIES][stride], from the first owned node */
  int64_t stride, n_slices, n_habitats;
  const vec *table;
  const int32_t *first_offset; /* [n_slices + 1] */
  const int32_t *offsets;     /* from each slice to its neighbours, in nodes */
  const Run *runs;            /* in order, and one more past the last slice */
  const int32_t *loners;      /* likewise a Loner after another */
  const int32_t *next;        /* [n_slices][2]: the first run and the first loner that do not end before a slice */
  const int32_t *first_layer; /* [n_slices]; it never falls, and slices that are alike have the same */
  const Layer *layers;
  const double *scalars;      /* [DEPTH][n_habitats][SCALARS], the species' paces first */
  const vec *maps;            /* [n_slices][rasters that change in time] */
  int8_t *wakefulness;        /* [n_slices] */
  const double *rest, *slack, *faint, *floors, *specks; /* [SPECIES] */
  double *found;              /* [FOUND]: maxima that a step or a survey reports */
} Grid;

/* One stage of one step. */
typedef struct {
  const double *source, *terms[3], *ahead, *scalars;
  double *target, weights[3], dt, error_dt;
  int n_terms;
} Sweep;

/* What a step's last stage has seen so far. */
typedef struct {
  vec error, poison, growth, lowest, highest[SPECIES];
} Tally;

int lanes(void) { return LANES; }

INLINE double *in_register(const Grid *g, int index) { return g->registers + index * SPECIES * g->stride; }

INLINE void read_slice(const Grid *g, const double *from, int64_t slice, vec *u) {
  EACH(s) u[s] = *(const vec *)(from + s * g->stride + slice * LANES);
}

/* Both ways to move take differences from the node's own value, which keeps a uniform state exactly uniform. */
INLINE void move(const Grid *g, const Loner *loner, const double *here, const vec *u, const double *paces, vec *rate) {
  vec moved[SPECIES];
  const double *table = (const double *)g->table, *own[SPECIES];
  EACH(s) {
    own[s] = here + s * g->stride;
    __asm__("" : "+r"(own[s])); /* or each address is worked out from the stride again */
  }
  __builtin_prefetch((const char *)loner + 1024);
  EACH(s) if (matrix_of[s] >= 0) moved[s] = *(const vec *)(table + loner->row_sums[matrix_of[s]]) * u[s];
  for (int n = 0; n < loner->n_entries; n++) {
    const int32_t *weights = loner->entries[n].weights;
    EACH(s) if (matrix_of[s] >= 0)
      moved[s] += *(const vec *)(table + weights[matrix_of[s]]) * (load(own[s] + loner->entries[n].offset) - u[s]);
  }
  EACH(s) if (matrix_of[s] >= 0) rate[s] += paces[s] * moved[s];
}

/* A Run with the paces worked in, held in registers. */
typedef struct {
  int64_t below, above;
  double along[SPECIES], across[SPECIES];
} Stencil;

INLINE vec pair(const double *first, int apart) { return load(first) + load(first + apart); }

INLINE void move_on_lattice(const Grid *g, const Stencil *stencil, const double *here, const vec *u, vec *rate) {
  EACH(s) if (matrix_of[s] >= 0) {
    const double *own = here + s * g->stride;
    rate[s] += stencil->along[s] * (pair(own - 1, 2) - 2 * u[s]);
    if (PLANAR) rate[s] += stencil->across[s] * (pair(own + stencil->below, 1) + pair(own + stencil->above, 1) - 4 * u[s]);
  }
}

/* What the reactions need in one slice: its first layer, and that habitat's scalars. */
typedef struct {
  const Layer *layer;
  const double *scalars;
  int more;
} Cover;

INLINE Cover cover_of(const Grid *g, int64_t slice, const double *plain_scalars) {
  const Layer *layer = g->layers + g->first_layer[slice];
  return LAYERED ? (Cover){layer, g->scalars + layer->habitat * SCALARS, layer->more} : (Cover){layer, plain_scalars, 0};
}

/* Sums a generated function's n results over the habitats in a slice. */
#define OVER_HABITATS(function, cover, n, sums)                                                                \
  const vec *maps = g->maps + slice * MAPS;                                                                    \
  function(u, cover.scalars, g->table, cover.layer->fields, maps, sums);                                       \
  if (__builtin_expect(cover.more, 0)) {                                                                       \
    vec share = g->table[cover.layer->share], part[n];                                                         \
    UNROLLED(i, n) sums[i] = v_where(share, share * sums[i], all(0));                                          \
    for (const Layer *layer = cover.layer + 1; layer <= cover.layer + cover.more; layer++) {                   \
      share = g->table[layer->share];                                                                          \
      function(u, g->scalars + layer->habitat * SCALARS, g->table, layer->fields, maps, part);                 \
      UNROLLED(i, n) sums[i] += v_where(share, share * part[i], all(0));                                       \
    }                                                                                                          \
  }

INLINE void update(const Grid *g, const Sweep *w, Tally *tally, const double *paces, const double *floors,
                   int64_t slice, const Cover cover, const Stencil *stencil, const Loner *loner, const int n_terms) {
  const int64_t node = slice * LANES;
  vec u[SPECIES], reacted[SPECIES], rate[SPECIES];
  read_slice(g, w->source, slice, u);
  if (LANES == 8) /* narrower slices would ask for each cache line again, which costs more than it gains */
    EACH(s) __builtin_prefetch(w->ahead + s * g->stride + node, 0, 2);
  OVER_HABITATS(reaction, cover, SPECIES, reacted)
  EACH(s) rate[s] = reacted[s];
  if (stencil) move_on_lattice(g, stencil, w->source + node, u, rate);
  else move(g, loner, w->source + node, u, paces, rate);
  EACH(s) {
    vec pulled = (tally ? w->error_dt : w->dt) * rate[s];
    UNROLLED(i, n_terms) pulled += w->weights[i] * (*(const vec *)(w->terms[i] + s * g->stride + node) - u[s]);
    vec next = tally || !n_terms ? u[s] + w->dt * rate[s] : u[s] + pulled;
    /* Chebyshev's steps, which end with two terms, dip below zero by a speck in a front's far tail. */
    if (tally && n_terms > 1) next = pick((mask)(next < -g->specks[s]), next, v_max(all(0), next));
    *(vec *)(w->target + s * g->stride + node) = next;
    if (tally) {
      vec miss = v_abs(pulled) / (v_abs(next) + floors[s]);
      tally->error = v_max(tally->error, miss), tally->poison += miss;
      tally->highest[s] = v_max(tally->highest[s], next), tally->lowest = v_min(tally->lowest, next);
      if (proportional[s])
        tally->growth = v_max(tally->growth, v_min(v_abs(rate[s]), v_abs(reacted[s])) / (v_abs(u[s]) + 1e-280));
    }
  }
}

INLINE void sweep(const Grid *grid, const Sweep *stage, Tally *seen, int64_t first, int64_t stop, const int last,
                  const int n_terms) {
  /* Local copies, which the compiler knows that no store changes. */
  Grid own_grid = *grid, *const g = &own_grid;
  const Sweep w = *stage;
  g->scalars = w.scalars;
  Tally own_tally, *tally = last ? &own_tally : 0;
  if (last) own_tally = *seen;
  double scalars[SCALARS], floors[SPECIES];
  UNROLLED(i, SCALARS) scalars[i] = g->scalars[i];
  EACH(s) floors[s] = g->floors[s];

  /* Runs and loners in turn would be a branch that the processor cannot foresee. */
  for (const Run *run = g->runs + g->next[2 * first]; run->first < stop; run++) {
    Stencil stencil = {run->below, run->above};
    EACH(s) if (matrix_of[s] >= 0) {
      const double *weights = run->weights[matrix_of[s]];
      stencil.along[s] = scalars[s] * weights[0], stencil.across[s] = scalars[s] * weights[1];
    }
    const int64_t end = run->end < stop ? run->end : stop;
    int64_t slice = run->first > first ? run->first : first;
    if (!LAYERED || FIELDS)
      for (; slice < end; slice++)
        update(g, &w, tally, scalars, floors, slice, cover_of(g, slice, scalars), &stencil, 0, n_terms);
    else while (slice < end) {
      const Cover cover = cover_of(g, slice, scalars);
      if (cover.more) {
        update(g, &w, tally, scalars, floors, slice++, cover, &stencil, 0, n_terms);
        continue;
      }
      double held[SCALARS]; /* in registers, as far as the habitat reaches */
      UNROLLED(i, SCALARS) held[i] = cover.scalars[i];
      int64_t edge = end;
      if (g->first_layer[end - 1] != g->first_layer[slice])
        for (edge = slice + 1; g->first_layer[edge] == g->first_layer[slice];) edge++;
      for (; slice < edge; slice++)
        update(g, &w, tally, scalars, floors, slice, (Cover){cover.layer, held, 0}, &stencil, 0, n_terms);
    }
  }
  const Loner *loner = (const Loner *)(g->loners + g->next[2 * first + 1]);
  for (; loner->slice < stop; loner = (const Loner *)(loner->entries + loner->n_entries))
    update(g, &w, tally, scalars, floors, loner->slice, cover_of(g, loner->slice, scalars), 0, loner, n_terms);
  if (last) *seen = own_tally;
}

#define SWEEP(name, last, n_terms) \
  APART void name(const Grid *g, const Sweep *w, Tally *t, int64_t a, int64_t b) { sweep(g, w, t, a, b, last, n_terms); }

SWEEP(plain_sweep, 0, 0)
SWEEP(pulled_sweep, 0, 1)
SWEEP(long_sweep, 0, 3)
SWEEP(last_sweep, 1, 1)
SWEEP(long_last_sweep, 1, 2)

/* Terms that a stage lacks have no weight, so a sweep for more of them serves too. */
INLINE void sweep_slices(const Grid *g, const Sweep *w, Tally *tally, int64_t first, int64_t stop) {
  if (tally) (w->n_terms > 1 ? long_last_sweep : last_sweep)(g, w, tally, first, stop);
  else (w->n_terms > 1 ? long_sweep : w->n_terms ? pulled_sweep : plain_sweep)(g, w, 0, first, stop);
}

INLINE int64_t next_awake(const Grid *g, int64_t slice, int64_t end) {
  uint64_t many[4];
  while (slice + 32 <= end && (memcpy(many, g->wakefulness + slice, 32), !(many[0] | many[1] | many[2] | many[3]))) slice += 32;
  while (slice < end && g->wakefulness[slice] == ASLEEP) slice++;
  return slice;
}

INLINE int64_t next_that_is(const Grid *g, int wakefulness, int64_t slice, int64_t end) {
  const int8_t *found = memchr(g->wakefulness + slice, wakefulness, end - slice);
  return found ? found - g->wakefulness : end;
}

INLINE void wake(const Grid *g, int64_t slice) {
  if (g->wakefulness[slice] == ASLEEP) g->wakefulness[slice] = CALM;
}

APART void wake_neighbours(const Grid *g, int64_t slice) {
  g->wakefulness[slice] = RESTLESS;
  for (int64_t at = g->first_offset[slice]; at < g->first_offset[slice + 1]; at++)
    for (int lane = 0; lane < LANES; lane += LANES - 1) {
      int64_t node = slice * LANES + lane + g->offsets[at];
      if (node >= 0 && node / LANES < g->n_slices) wake(g, node / LANES);
    }
}

INLINE int stirs(const Grid *g, const double *source, int64_t slice) {
  vec u[SPECIES];
  mask moved = {0};
  read_slice(g, source, slice, u);
  EACH(s) moved |= (mask)(v_abs(u[s] - g->rest[s]) > g->slack[s]);
  return any(moved);
}

/* Takes a stage on those of some slices that are awake, and wakes the neighbours of those that it moves from rest. */
static void take_stage(const Grid *g, const Sweep *w, Tally *tally, int64_t slice, int64_t stop) {
  while ((slice = next_awake(g, slice, stop)) < stop) {
    const int64_t end = next_that_is(g, ASLEEP, slice, stop);
    sweep_slices(g, w, tally, slice, end);
    for (; (slice = next_that_is(g, CALM, slice, end)) < end; slice++)
      if (stirs(g, w->target, slice)) wake_neighbours(g, slice);
  }
}

/* Wakes every slice that is away from rest, and the neighbours of all that are restless. */
void rouse(const Grid *g, int source) {
  for (int64_t slice = 0; slice < g->n_slices; slice++)
    if (g->wakefulness[slice] == RESTLESS || stirs(g, in_register(g, source), slice)) wake_neighbours(g, slice);
}

/* Finds the reactions' fastest loss, their stiffness, and how fast each species could grow where it is faint. */
APART void survey_sweep(const Grid *g, const double *source) {
  vec loss = all(0), radius = all(0), unseeded[SPECIES];
  EACH(s) unseeded[s] = all(0);
  for (int64_t slice = 0; (slice = next_awake(g, slice, g->n_slices)) < g->n_slices;)
    for (const int64_t end = next_that_is(g, ASLEEP, slice, g->n_slices); slice < end; slice++) {
      vec u[SPECIES], J[SPECIES * SPECIES];
      read_slice(g, source, slice, u);
      const Cover cover = cover_of(g, slice, g->scalars);
      OVER_HABITATS(slopes, cover, SPECIES * SPECIES, J)
      EACH(s) {
        /* Gershgorin's bound, in a form that the species' units do not change. */
        vec own = v_finite(J[s * SPECIES + s]), bound = v_abs(own);
        _Pragma("GCC unroll 4") for (int r = 0; r < SPECIES; r++) if (r != s)
          bound += v_sqrt(v_finite(v_abs(J[s * SPECIES + r] * J[r * SPECIES + s])));
        loss = v_max(loss, -own), radius = v_max(radius, bound);
        unseeded[s] = v_max(unseeded[s], pick((mask)(u[s] > g->faint[s]), all(0), own));
      }
    }
  g->found[0] = greatest(loss), g->found[1] = greatest(radius);
  EACH(s) g->found[3 + s] = greatest(unseeded[s]);
}
