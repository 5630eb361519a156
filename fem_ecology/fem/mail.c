/* What ranks tell each other while they step: ghosts, and maxima. mail.py lays it out. */

#if defined(__linux__)
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>
#define FUTEX(word, action, value) syscall(SYS_futex, word, FUTEX_##action, value, 0, 0, 0)
int sched_getcpu(void);
#else /* only Linux ranks share memory */
#define FUTEX(word, action, value)
#define sched_getcpu() 0
#endif

/* Consecutive nodes of one rank that another reads. In a box it is their wakefulness, then their densities. */
typedef struct {
  int64_t node, count, in_box;
} Piece;

/* It rings when all who are expected have pulled. It fills a cache line. */
typedef struct {
  uint32_t expected, pulls, rings, sleepers, spare[12];
} Bell;

typedef struct {
  int64_t n_sent, n_taken, n_neighbours, rank, size;
  const Piece *sent, *taken;
  const int64_t *first_reader, *readers; /* the slices that read each piece that is taken */
  const int64_t *neighbours;
  double *boxes[2]; /* used in turn: no rank gets two rounds ahead of one that it waits for */
  uint64_t round, vote;

  /* If the ranks share memory: */
  Bell *bells;     /* [2][size + 1]: each rank's for ghosts, and a common one for maxima */
  double *ballots; /* [2][size][FOUND] */
  int64_t *cores;  /* [size]: where each rank last ran */

  /* If not: PetscSFBcastBegin, PetscSFBcastEnd and MPI_Allreduce, and the handles that they take. */
  int (*begin)(void *, void *, const void *, void *, void *), (*end)(void *, void *, const void *, void *, void *);
  int (*reduce)(const void *, void *, int, void *, void *, void *);
  void *forest, *comm, *real, *replace, *max;
  int64_t failed;
} Mail;

#define SPINS (1 << 20) /* some tenths of a millisecond */
#define READ(word) __atomic_load_n(&(word), __ATOMIC_SEQ_CST)
#define ADD(word, amount) __atomic_add_fetch(&(word), amount, __ATOMIC_SEQ_CST)

INLINE Bell *bell_of(const Mail *m, uint64_t round, int64_t rank) { return m->bells + round % 2 * (m->size + 1) + rank; }

static void pull(Bell *bell) {
  if (ADD(bell->pulls, 1) < bell->expected) return;
  ADD(bell->pulls, -bell->expected), ADD(bell->rings, 1);
  if (READ(bell->sleepers)) FUTEX(&bell->rings, WAKE, INT32_MAX);
}

static int shares_core(const Mail *m) {
  const int64_t core = sched_getcpu();
  if (READ(m->cores[m->rank]) != core) __atomic_store_n(m->cores + m->rank, core, __ATOMIC_RELAXED);
  for (int64_t rank = 0; rank < m->size; rank++)
    if (rank != m->rank && READ(m->cores[rank]) == core) return 1;
  return 0;
}

/* Waking from sleep is slow, so a rank first spins, unless that would keep another from its work. */
static void listen(const Mail *m, Bell *bell, uint64_t round) {
  const uint32_t before = round / 2;
  for (int64_t spins = shares_core(m) ? 0 : SPINS; READ(bell->rings) == before; spins--) {
    if (spins > 0) continue;
    ADD(bell->sleepers, 1);
    FUTEX(&bell->rings, WAIT, before);
    ADD(bell->sleepers, -1);
  }
}

/* Starts an exchange of one register's ghosts. Pieces that sleep stay behind, unless all are wanted. */
static void send_ghosts(const Grid *g, Mail *m, int source, int wants_all) {
  double *box = m->boxes[m->round % 2];
  for (const Piece *piece = m->sent; piece < m->sent + m->n_sent; piece++) {
    int8_t most = wants_all ? CALM : ASLEEP;
    for (int64_t slice = piece->node / LANES; !wants_all && slice * LANES < piece->node + piece->count; slice++)
      most = g->wakefulness[slice] > most ? g->wakefulness[slice] : most;
    double *to = box + piece->in_box;
    if (to[0] != most) to[0] = most; /* a needless store would cost the reader a cache miss */
    if (most != ASLEEP)
      EACH(s) memcpy(to + 1 + s * piece->count, in_register(g, source) + s * g->stride + piece->node, 8 * piece->count);
  }
  if (m->bells) for (int i = 0; i < m->n_neighbours; i++) pull(bell_of(m, m->round, m->neighbours[i]));
  else m->failed |= m->begin(m->forest, m->real, box, box, m->replace);
}

/* Ends that exchange, and returns the box that holds the ghosts. */
static const double *await_ghosts(Mail *m) {
  double *box = m->boxes[m->round % 2];
  if (!m->bells) m->failed |= m->end(m->forest, m->real, box, box, m->replace);
  else if (m->n_neighbours) listen(m, bell_of(m, m->round, m->rank), m->round);
  m->round++;
  return box;
}

/* Also puts them in the register, and wakes the slices beside restless ones. */
static void receive_ghosts(const Grid *g, Mail *m, int source) {
  const double *box = await_ghosts(m);
  for (int64_t index = 0; index < m->n_taken; index++) {
    const Piece *piece = m->taken + index;
    const double *from = box + piece->in_box;
    if (from[0] == ASLEEP) continue;
    EACH(s) memcpy(in_register(g, source) + s * g->stride + piece->node, from + 1 + s * piece->count, 8 * piece->count);
    if (from[0] == RESTLESS)
      for (int64_t at = m->first_reader[index]; at < m->first_reader[index + 1]; at++) wake(g, m->readers[at]);
  }
}

/* Fills all ghosts of one register. */
void share(const Grid *g, Mail *m, int source) { send_ghosts(g, m, source, 1), receive_ghosts(g, m, source); }

/* Replaces what was found by its maxima over the ranks. */
void agree(const Grid *g, Mail *m) {
  if (!m) return;
  double own[FOUND];
  memcpy(own, g->found, sizeof own);
  if (!m->bells) {
    m->failed |= m->reduce(own, g->found, FOUND, m->real, m->max, m->comm);
    return;
  }
  double *ballots = m->ballots + m->vote % 2 * m->size * FOUND;
  memcpy(ballots + m->rank * FOUND, own, sizeof own);
  Bell *bell = bell_of(m, m->vote, m->size);
  pull(bell), listen(m, bell, m->vote++);
  for (int64_t rank = 0; rank < m->size; rank++)
    UNROLLED(i, FOUND) g->found[i] = fmax(g->found[i], ballots[rank * FOUND + i]);
}
