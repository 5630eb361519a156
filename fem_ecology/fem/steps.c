/* Whole steps: their stages in the order of schedule.py, with ghosts exchanged in between. */

typedef struct {
  double source, target, slope, error_slope, n_terms, weights[3], terms[3];
} Stage;

/* What Python sets before each call. */
typedef struct {
  const int32_t *phases[DEPTH + 1];
  int64_t look_ahead; /* in nodes */
  const Stage *stages;
  int64_t n_stages, order[4];
  double dt;
} Step;

/* The stages that share one pass over memory. */
typedef struct {
  Sweep sweeps[DEPTH];
  Tally tally;
  int n_stages, last; /* `last` is past the end unless the step ends in this pass */
} Pass;

static void plan_pass(const Grid *g, const Step *step, int first, Pass *pass) {
  int used = 0;
  for (int k = 0; k < pass->n_stages; k++) {
    const Stage *stage = step->stages + first + k;
    Sweep *w = pass->sweeps + k;
    *w = (Sweep){.dt = step->dt * stage->slope, .error_dt = step->dt * stage->error_slope, .n_terms = stage->n_terms};
    w->scalars = g->scalars + k * g->n_habitats * SCALARS;
    w->source = w->ahead = in_register(g, step->order[(int)stage->source]);
    w->target = in_register(g, step->order[(int)stage->target]);
    used |= 1 << (int)stage->source | 1 << (int)stage->target;
    for (int i = 0; i < 3; i++) {
      w->terms[i] = in_register(g, step->order[(int)stage->terms[i]]), w->weights[i] = stage->weights[i];
      used |= 1 << (int)stage->terms[i];
    }
  }
  /* Each stage fetches one register for the next turn, so that memory is busy during all of them. */
  for (int index = 0, k = 0; index < 4 && k < pass->n_stages; index++)
    if (used >> index & 1) pass->sweeps[k++].ahead = in_register(g, step->order[index]) + step->look_ahead;
}

static void take_phase(const Grid *g, Pass *pass, const int32_t *task) {
  for (; task[0] >= 0; task += 3)
    if (task[0] < pass->n_stages)
      take_stage(g, pass->sweeps + task[0], task[0] == pass->last ? &pass->tally : 0, task[1], task[2]);
}

/* A step that another `follows` sends its result's ghosts before the ranks agree on it, so one wait serves both. */
APART void take_pass(const Grid *g, Mail *m, const Step *step, int first, int count, int was_sent, int follows) {
  Pass pass = {.n_stages = count, .last = step->n_stages - 1 - first};
  plan_pass(g, step, first, &pass);
  for (int k = 0; k < count; k++) {
    const int source = step->order[(int)step->stages[first + k].source];
    if (m && (k || !was_sent)) send_ghosts(g, m, source, 0);
    if (k == 0) take_phase(g, &pass, step->phases[0]); /* nearly all the work, while ghosts are on their way */
    if (m) receive_ghosts(g, m, source), take_phase(g, &pass, step->phases[k + 1]);
  }
  if (pass.last < count) {
    const Tally *seen = &pass.tally;
    g->found[0] = any((mask)(seen->poison != seen->poison)) ? INFINITY : greatest(seen->error);
    g->found[1] = greatest(seen->growth), g->found[2] = greatest(-seen->lowest);
    EACH(s) {
      const double highest = greatest(seen->highest[s]);
      const int sleepers_are_higher = g->rest[s] > highest && next_that_is(g, ASLEEP, 0, g->n_slices) < g->n_slices;
      g->found[3 + s] = sleepers_are_higher ? g->rest[s] : highest;
    }
    if (m && follows) send_ghosts(g, m, step->order[(int)step->stages[step->n_stages - 1].target], 0);
    agree(g, m);
  }
}

/* Takes up to DEPTH stages of a step. The last finds the error, the growth per head, minus the lowest value, and each
 * species' highest. */
void advance(const Grid *g, Mail *m, const Step *step, int first, int count) { FLUSHED(take_pass(g, m, step, first, count, 0, 0)) }

/* Takes up to `most` equal steps, and returns how many passed. One passes if all that it found lies between `low`
 * and `high`, but the last is always left for the caller to judge. */
int burst(const Grid *g, Mail *m, Step *step, int most, const double *low, const double *high) {
  for (int passed = 0;; passed++) {
    const int follows = passed + 1 < most;
    for (int first = 0, left = step->n_stages; left > 0; first += DEPTH, left -= DEPTH) {
      FLUSHED(take_pass(g, m, step, first, left < DEPTH ? left : DEPTH, passed && !first, follows))
    }
    int passes = follows;
    UNROLLED(i, FOUND) passes &= low[i] <= g->found[i] && g->found[i] <= high[i];
    if (m && follows && !passes) await_ghosts(m); /* they were sent in vain */
    if (!passes) return passed;
    const int target = step->stages[step->n_stages - 1].target;
    const int64_t newest = step->order[target];
    memmove(step->order + 1, step->order, target * sizeof newest), step->order[0] = newest;
  }
}

void survey(const Grid *g, Mail *m, int source) {
  FLUSHED(survey_sweep(g, in_register(g, source)))
  agree(g, m);
}
